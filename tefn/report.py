"""Turn a folder of runs into the paper's tables and figures.

  python -m tefn.report runs_dir=runs output=report.html

  runs_dir   searched for finished runs, subfolders included (runs)
  output     one self-contained HTML file (report.html)

Each table is also written as CSV and LaTeX, and each figure as PNG and PDF, to report_files/.
"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.errors import TefnError
from tefn.files import check_output

log = logging.getLogger("tefn")


def report(config: DictConfig) -> None:
    options = app.options(config)
    runs_dir = Path(options["runs_dir"]).expanduser()
    if not runs_dir.is_dir():
        raise TefnError(f"There is no folder {runs_dir}. Set runs_dir to where the runs are, or train first.")
    output = check_output(options["output"], [], (".html", ".htm"))

    from tefn.analysis.html import write_report
    from tefn.analysis.runs import load_runs

    runs = load_runs(path.parent for path in runs_dir.rglob("metrics.json"))
    folder = write_report(runs, output, options["runs_dir"])
    log.info(f"Wrote {output} from {len(runs)} finished jobs. Its tables and figures are also in {folder}.")


def main() -> None:
    app.run("report", report, __doc__)


if __name__ == "__main__":
    main()
