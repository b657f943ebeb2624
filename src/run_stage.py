"""Run a stage of dvc.yaml with the code and conf of the checkout that holds this file.

DVC runs a queued or temporary experiment in a copy of the checkout. There, `import quakesift`
would still find the installed package, and so the workspace's code and conf.
"""

import os
import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    source = str(Path(__file__).resolve().parent)
    sys.path.insert(0, source)
    # Workers and other subprocesses must import the same code.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [source, os.getenv("PYTHONPATH")]))
    runpy.run_module("quakesift.pipeline", run_name="__main__", alter_sys=True)
