"""Run the benchmarks: all of them, or the topics named."""

import argparse
import importlib
import os
import platform
import sys

import jax

from benchmarks import audit
from benchmarks.harness import Report, peer_versions

TOPICS = (
    "headline",
    "sweeps",
    "first_answer",
    "tradeoff",
    "exact",
    "aggregate_losses",
    "rules",
    "simulation",
    "horizon",
    "plans",
    "files",
    "scale",
    "accelerator",
    "audit",
)
AUDIT_PARTS = tuple(f"audit.{part}" for part in audit.PARTS)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS + AUDIT_PARTS))
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS + AUDIT_PARTS):
        parser.error(f"no topic {', '.join(sorted(unknown))}: choose from {', '.join(TOPICS)}")
    jax.config.update("jax_enable_x64", True)
    os.environ["JAXRUIN_CACHE"] = "off"  # or compile times would depend on earlier runs
    print(
        f"JAX {jax.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores, {jax.devices()}"
    )
    print(f"Peers: {peer_versions()}")
    report = Report()
    for topic in topics:
        if topic in AUDIT_PARTS:
            audit.run(report, [topic.removeprefix("audit.")])
        else:
            importlib.import_module(f"benchmarks.{topic}").run(report)
    print(f"\nMissed: {'; '.join(report.missed)}" if report.missed else "\nEvery target was met.")
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())
