"""The model file, `.qsm`: a safetensors file whose header describes the steps round its arrays.

Without the user's trust, loading builds only the classes in `registry.STEPS` and `allow_list`.
docs/model-file.md gives the layout.

What a model file keeps of its training records, to recognise them if they are scored again.
"""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from quakesift.core.errors import ChangedCodeError, ModelFileError, UnstorableError
from quakesift.core.estimators import Step
from quakesift.core.files import atomic_path
from quakesift.core.records import WindowSpec
from quakesift.core.registry import step_name
from quakesift.core.roles import Role, assign_roles, main_event_class, parse_roles
from quakesift.core.user_code import raised_in_user_code
from quakesift.evaluation.grouping import real_start_times
from quakesift.models.chain import Chain
from quakesift.prediction import foreign_objects
from quakesift.prediction.encoding import ObjectStore, UnknownStep
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.pooling import SensorPool


class TrainingRecords(Step):
    """Hashes of the training windows, and their times. No samples."""

    def fit(self, table: pd.DataFrame) -> Self:
        """Remember the rows of a `WindowSet`'s table."""
        self.fingerprints_ = _hashes(table["fingerprint"])
        self.middles_ = np.sort(real_start_times(table) + table["duration_s"].to_numpy(float) / 2)
        return self

    def check_loaded(self) -> None:
        if self.fingerprints_.shape != self.middles_.shape:
            raise ValueError("its list of training records is uneven")

    def has_waveform(self, table: pd.DataFrame) -> np.ndarray:
        """Tell for each row of `table` whether the same window was trained on."""
        return np.isin(_hashes(table["fingerprint"]), self.fingerprints_)

    def has_time(self, table: pd.DataFrame) -> np.ndarray:
        """Tell for each row whether it spans the middle of a training window, at any sensor."""
        starts = real_start_times(table)
        ends = starts + table["duration_s"].to_numpy(float)
        return self.middles_.searchsorted(starts) < self.middles_.searchsorted(ends)


def _hashes(texts: pd.Series) -> np.ndarray:
    digests = (hashlib.sha256(ascii(text).encode()).digest()[:8] for text in texts)
    return np.frombuffer(b"".join(digests), "<i8").copy()


logger = logging.getLogger(__name__)

FORMAT = "quakesift-model"
FORMAT_VERSION = 3
_PACKED = "skops"
_OPTIONAL_PARTS = {"pool": SensorPool, "limit": MissLimit, "training_records": TrainingRecords}
_DAMAGE = (SafetensorError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class SavedModel:
    """All that prediction needs.

    Attributes:
        chain: The fitted transforms and model.
        spec: The windows it takes.
        event_label: The class of rock events that Ma's vote favours, if there is one.
        detector: If the model was fitted from a catalogue, its detectors over all sensors, the
            better first. Format 1 has one, and no list.
        provenance: The data, settings, scores and versions behind it.
        pool: How an event's sensors are combined, or None for the vote.
        stored_roles: The role of each class. Files of releases 0.1 and 0.2 have none.
        limit: The limit on misses that decides which rows are marked for review, if there is one.
        training_records: What it was trained on. Files of releases 0.1 and 0.2 do not say.
    """

    chain: Chain
    spec: WindowSpec
    event_label: str | None = None
    detector: Any = None
    provenance: dict[str, Any] = field(default_factory=dict)
    pool: SensorPool | None = None
    stored_roles: Mapping[str, Role] = field(default_factory=dict)
    limit: MissLimit | None = None
    training_records: TrainingRecords | None = None

    @property
    def labels(self) -> list[str]:
        """The classes, in the order of the probabilities."""
        return [str(label) for label in self.chain.classes_]

    @cached_property
    def roles(self) -> dict[str, Role]:
        """The role of each class: as stored, or else told from its name."""
        return assign_roles(self.labels, self.stored_roles)

    def labels_with(self, *roles: Role) -> list[str]:
        """List the classes that have one of `roles`."""
        return [label for label in self.labels if self.roles[label] in roles]

    def with_roles(self, stated: Mapping[str, str] | None) -> Self:
        """Return a copy in which the classes in `stated` have those roles."""
        roles = assign_roles(self.labels, self.roles | parse_roles(stated))
        for label in self.labels_with(Role.NOISE) if self.detector else ():
            if roles[label] is not Role.NOISE:
                logger.warning(
                    f"The model's detectors were trained to pass over '{label}' as noise. To "
                    "detect it, fit again with this role, or use the method trigger."
                )
        is_still_event = roles.get(self.event_label or "") is Role.EVENT
        keeps_vote = is_still_event or (self.event_label is None and roles == self.roles)
        event_label = self.event_label if keeps_vote else main_event_class(roles)
        return replace(self, event_label=event_label, stored_roles=roles)

    @property
    def simulated(self) -> bool:
        """Whether it was trained on simulated data."""
        return bool(self.provenance.get("simulated"))


def save_model(model: SavedModel, path: str | Path, trial: np.ndarray | None = None) -> list[str]:
    """Write a model file atomically, and return the modules that loading it needs trust in.

    Args:
        trial: A few windows. A model with foreign objects is read back, and tried on them.

    Raises:
        UnstorableError: With the reason, if the model would not come back as it is.
    """
    store = ObjectStore()
    manifest = {
        "labels": model.labels,
        "event_label": model.event_label,
        "roles": model.roles,
        "spec": asdict(model.spec),
        "provenance": model.provenance,
        "chain": store.encode(model.chain),
        "detector": store.encode(model.detector),
    }
    for key in _OPTIONAL_PARTS:
        if (part := getattr(model, key)) is not None:
            manifest[key] = store.encode(part)
    version, trust = _oldest_format(model, store), []
    if store.foreign:
        packed = store.arrays[_PACKED] = foreign_objects.pack(store.foreign)
        trust = foreign_objects.modules_to_trust(packed, store.foreign)
        manifest["requires"] = required = foreign_objects.library_versions(packed)
        versions = model.provenance.get("versions", {}) | required
        manifest["provenance"] = model.provenance | {"versions": versions}
    text = json.dumps(manifest)
    header = {"format": FORMAT, "format_version": str(version), "manifest": text}
    try:
        content = save(store.arrays, header | {"sha256": _checksum(text, store.arrays)})
    except SafetensorError as error:
        cause = str(error).partition(". ")[0]
        raise UnstorableError(f"safetensors cannot store one of its arrays ({cause})") from error
    with atomic_path(path) as draft:
        draft.write_bytes(content)
        if store.foreign:
            _check_comes_back(model, draft, trust, trial)
    return trust


def _oldest_format(model: SavedModel, store: ObjectStore) -> int:
    """Give the oldest format that holds `model`, so that earlier releases open what they can."""
    if model.limit is not None or step_name(model.chain.model_) == "auto":
        return 3
    return 2 if store.foreign or model.pool or isinstance(model.detector, list) else 1


def load_model(path: str | Path, trust: str | Iterable[str] | None = None) -> SavedModel:
    """Read a model file. `trust` names the modules and packages whose code it may run.

    Raises:
        ModelFileError: If it is missing, damaged, no model file, from a newer release, or needs
            code that is not trusted.
    """
    if not Path(path).is_file():
        raise ModelFileError(
            f"{path} is not a file. Give a model file, such as the model.qsm that "
            "`quakesift fit` or `quakesift run` writes."
        )
    trusted = [trust] if isinstance(trust, str) else list(trust or ())
    try:
        return _read(path, trusted)
    except ModelFileError:
        raise
    except UnknownStep as error:
        raise ModelFileError(
            f"{path} asks for a step '{error}' that this release does not have. "
            "Upgrade quakesift if a newer release wrote it."
        ) from None
    except ChangedCodeError as error:
        raise ModelFileError(f"{path}: {error}") from None
    except _DAMAGE as error:
        if raised_in_user_code(error):
            raise
        raise ModelFileError(
            f"{path} is damaged, or is not a quakesift model ({error}). "
            "Copy it again from where it was made, or train anew."
        ) from error


def stored_provenance(path: Path) -> dict[str, Any]:
    """Read a model file's provenance without loading the model; {} where there is none to read."""
    try:
        with safe_open(path, "np") as stored:
            return dict(json.loads(stored.metadata()["manifest"])["provenance"])
    except (OSError, *_DAMAGE):
        return {}


def _read(path: str | Path, trust: list[str]) -> SavedModel:
    with safe_open(path, "np") as stored:
        header = stored.metadata() or {}
        _check_header(header, path)
        store = ObjectStore({name: stored.get_tensor(name) for name in stored.keys()})  # noqa: SIM118
    if header["sha256"] != _checksum(header["manifest"], store.arrays):
        raise ValueError("its checksum does not match")
    manifest = json.loads(header["manifest"])
    if _PACKED in store.arrays:
        foreign_objects.warn_of_other_versions(manifest["requires"], path)
        store.foreign = foreign_objects.unpack(store.arrays[_PACKED], trust, path)
    chain = store.decode(manifest["chain"])
    if not isinstance(chain, Chain):
        raise ValueError("it holds no classifier")
    spec = WindowSpec(**manifest["spec"] | {"components": tuple(manifest["spec"]["components"])})
    detector = store.decode(manifest["detector"])
    parts = {key: store.decode(manifest.get(key)) for key in _OPTIONAL_PARTS}
    for key, kind in _OPTIONAL_PARTS.items():
        if not isinstance(parts[key], kind | None):
            raise ValueError(f"its '{key}' is something else")
    if parts["limit"] is not None and list(parts["limit"].classes_) != list(chain.classes_):
        raise ValueError("its limit on misses is for other classes")
    event_label, provenance = manifest["event_label"], manifest["provenance"]
    roles = parse_roles(manifest.get("roles"))
    saved = SavedModel(chain, spec, event_label, detector, provenance, stored_roles=roles, **parts)
    # An older file may have taken its noise for the rock event.
    return saved.with_roles(None)


def _check_comes_back(
    model: SavedModel, path: Path, trust: list[str], trial: np.ndarray | None
) -> None:
    """skops writes a lambda or a local class without complaint, and cannot read it again."""
    try:
        copy = _read(path, trust).chain
        found = None if trial is None else copy.predict_proba(trial)
    except Exception as error:  # It ran foreign code on state that may be incomplete.
        raise UnstorableError(
            f"it does not come back from a file ({error.__cause__ or error}). Define its functions "
            "and classes at the top of a module, and use no lambda"
        ) from error
    if trial is not None and found is not None:
        expected, again = (model.chain.predict_proba(trial) for _ in range(2))
        if np.allclose(expected, again) and not np.allclose(expected, found, atol=1e-5):
            raise UnstorableError("it predicts otherwise once read from a file")


def _check_header(header: dict[str, str], path: str | Path) -> None:
    if header.get("format") != FORMAT:
        raise ValueError("its header names another format")
    if int(header["format_version"]) > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} is a newer model file (format {header['format_version']}) than this release "
            f"reads (format {FORMAT_VERSION}). Upgrade quakesift."
        )


def _checksum(manifest: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(manifest.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
