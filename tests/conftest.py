import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["DVC_NO_ANALYTICS"] = "1"
os.environ.pop("MLFLOW_TRACKING_URI", None)
if os.environ.get("QUAKESIFT_DATA"):
    os.environ["QUAKESIFT_DATA"] = str(Path(os.environ["QUAKESIFT_DATA"]).resolve())


@pytest.fixture(scope="session", autouse=True)
def project_home(tmp_path_factory):
    """Keep the tests' MLflow store and caches out of the checkout."""
    home = tmp_path_factory.mktemp("home")
    os.environ["QUAKESIFT_HOME"] = str(home)
    return home


@pytest.fixture(autouse=True)
def _library_logging():
    """Undo the command line's logging set-up, so that `caplog` works in any order."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    yield
    root.handlers = handlers  # Hydra's --info sets these.
    root.setLevel(level)
    logger = logging.getLogger("quakesift")
    logger.handlers, logger.propagate = [], True


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public records."""
    folder = os.environ.get("QUAKESIFT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real public records: set QUAKESIFT_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def site_folder(tmp_path_factory):
    """Class folders of events, blasts and noise: 2 s at 200 Hz."""
    from tests.synthetic import class_folders

    return class_folders(tmp_path_factory.mktemp("site"), ("event", "blast", "noise"))


@pytest.fixture(scope="session")
def site_run(site_folder, project_home, tmp_path_factory):
    """A finished forest run on `site_folder`."""
    import quakesift

    folder = tmp_path_factory.mktemp("run")
    overrides = (f"data.path={site_folder}", "model.trees=40")
    return quakesift.run(*overrides, experiment="kim2021_forest", data="folder", output_dir=folder)
