"""Create a W&B workspace for a project's runs: error over lr × S, the best settings, error against time.

  python -m tefn.dashboard
  python -m tefn.dashboard project=tefn entity=my-team

python -m tefn.train experiment=sensitivity fills it.
It needs `wandb login` and the extra: pip install ".[dashboard]"
"""

import logging

from omegaconf import DictConfig

from tefn.cli import app

log = logging.getLogger("tefn")


def dashboard(config: DictConfig) -> None:
    options = app.options(config)

    from tefn.analysis.workspace import create_workspace

    log.info(f"The workspace is at {create_workspace(options['entity'], str(options['project']))}")


def main() -> None:
    app.run("dashboard", dashboard, __doc__)


if __name__ == "__main__":
    main()
