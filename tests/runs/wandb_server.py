"""A stand-in for W&B's server on loopback: the GraphQL, file streams and uploads that tefn's runs need."""

import contextlib
import gzip
import json
import os
import re
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import wandb

from tefn.runs.trackers import WandbTracker

ENTITY = "team"


@dataclass
class Run:
    fields: dict = field(default_factory=dict)
    streams: dict = field(default_factory=lambda: defaultdict(list))
    files: dict = field(default_factory=dict)
    exit_code: int | None = None

    @property
    def config(self):
        return {key: item["value"] for key, item in json.loads(self.fields["config"]).items()}

    @property
    def history(self):
        return [json.loads(line) for line in self.streams["wandb-history.jsonl"]]

    @property
    def summary(self):
        return json.loads(self.streams["wandb-summary.json"][-1])

    def table(self, key):
        content = json.loads(self.files[self.summary[key]["path"]])
        return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]


class Server(ThreadingHTTPServer):
    """Set `fault` to "401" or "hang" to have every later request refused or left unanswered."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs = defaultdict(Run)
        self.views, self.trials = [], []
        self.sweep = self.fault = None
        self.closed = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def server_close(self):
        self.closed.set()
        self.shutdown()
        super().server_close()

    def answer(self, query, given):
        project = {"id": "p", "name": given.get("project") or "tefn", "entity": {"id": "e", "name": ENTITY}}
        match re.search(r"(?:query|mutation)\s+(\w+)", query)[1]:
            case "UpsertBucket":
                name = given.get("name") or given["id"]
                fields = self.runs[name].fields
                fields |= {key: value for key, value in given.items() if value is not None}
                bucket = {"id": name, "name": name, "displayName": fields.get("displayName")}
                return {"upsertBucket": {"bucket": bucket | {"project": project}}}
            case "RunResumeStatus":
                return {"model": project | {"bucket": self.progress(given["name"])}}
            case "CreateRunFiles":
                place = f"{self.url}/upload/{given['run']}"
                files = [{"name": name, "uploadUrl": f"{place}/{name}"} for name in given["files"]]
                return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
            case "ArtifactType":
                return {"project": {"artifact": None}}
            case "CreateArtifact":  # said to be here already: a table also arrives as a file of its run
                artifact = {"id": "t", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
                return {"createArtifact": {"artifact": artifact}}
            case "UpsertView2":
                self.views.append(given)
                return {"upsertView": {"view": {"id": "v", "name": given["name"]}}}
            case "UpsertSweep":
                self.sweep = {"name": "sweep1", "config": given["config"], "project": project}
                return {"upsertSweep": {"sweep": self.sweep}}
            case "SweepWithRuns":
                return {"project": {"sweep": self.sweep | {"runs": {"edges": []}}}}
            case "CreateAgent":
                return {"createAgent": {"agent": {"id": "a"}}}
            case "Heartbeat":
                trials, self.trials = self.trials, []
                return {"agentHeartbeat": {"commands": json.dumps(trials)}}
        return {"viewer": {"id": "u", "entity": ENTITY, "username": "me"}} if "viewer" in query else {}

    def progress(self, name):
        if name not in self.runs:
            return None
        run = self.runs[name]
        history = run.streams["wandb-history.jsonl"]
        return {
            "id": name,
            "name": name,
            "config": run.fields["config"],
            "wandbConfig": '{"t": 1}',  # tells the client that the run has started before
            "summaryMetrics": "".join(run.streams["wandb-summary.json"][-1:]) or "{}",
            "historyLineCount": len(history),
            "historyTail": json.dumps(history[-1:]),
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "logLineCount": 0,
        }

    def stream(self, name, message):
        run = self.runs[name]
        for file, chunk in message.get("files", {}).items():
            start, lines = chunk["offset"], chunk["content"]
            run.streams[file][start : start + len(lines)] = lines
        run.exit_code = message.get("exitcode", run.exit_code)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, parts = self.server, self.path.split("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        if server.fault == "hang":
            server.closed.wait()
        elif server.fault == "401":
            self.reply({"errors": [{"message": "user is not logged in"}]}, 401)
        elif parts[1] == "graphql":
            request = json.loads(body)
            self.reply({"data": server.answer(request["query"], request.get("variables") or {})})
        elif parts[-1] == "file_stream":
            server.stream(parts[-2], json.loads(body))
            self.reply({})
        elif parts[1] == "upload":
            server.runs[parts[2]].files["/".join(parts[3:])] = body
            self.reply({})
        else:
            self.reply({}, 404)

    do_PUT = do_POST

    def reply(self, content, status=200):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def online():
    """Start a stand-in, with this process's W&B logged in to it."""
    wandb.teardown()
    with (
        mock.patch.object(WandbTracker, "unreachable", False),
        mock.patch.dict(os.environ),  # W&B's sweeps write to the environment
        Server() as server,
    ):
        os.environ.update(WANDB_BASE_URL=server.url, WANDB_API_KEY="0" * 40, WANDB_MODE="online")
        yield server
        server.fault = None
        wandb.teardown()
