"""The model file (`.qsm`), which holds everything that prediction needs.

`SavedModel` is its content in memory. `save_model` writes it and `load_model` reads it.

The file is in the safetensors format: a text header, followed by named arrays. The header holds
the manifest, which is JSON that describes the steps and refers to the arrays (see `encoding.py`).
Foreign objects, such as scikit-learn estimators, are packed into one more array (see
`foreign_objects.py`). docs/model-file.md describes the layout.

There is no pickle. Unless the user trusts other modules, loading builds only the classes in
`registry.STEPS` and in `allow_list.py`.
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
from quakesift.prediction.encoding import ObjectStore, UnknownStepError
from quakesift.prediction.miss_limit import MissLimit
from quakesift.prediction.pooling import SensorPool

logger = logging.getLogger(__name__)

FORMAT = "quakesift-model"
FORMAT_VERSION = 3
_FOREIGN_ARRAY_NAME = "skops"
# What reading a damaged file can raise.
_DAMAGE_ERRORS = (
    SafetensorError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
)


class TrainingRecords(Step):
    """Recognises the training records of a model, in case they are used to score it later.

    It keeps only hashes and times, and no samples. Its methods take the table of a `WindowSet`,
    which has one row per window.

    Attributes:
        fingerprints_: A 64-bit hash of each training window's fingerprint.
        middles_: The middle of each training window in POSIX seconds, sorted. It is NaN where the
            time is unknown.
    """

    def fit(self, table: pd.DataFrame) -> Self:
        """Store the hashes and the times of the training windows."""
        self.fingerprints_ = _hash_fingerprints(table["fingerprint"])
        self.middles_ = np.sort(real_start_times(table) + table["duration_s"].to_numpy(float) / 2)
        return self

    def check_loaded(self) -> None:
        if self.fingerprints_.shape != self.middles_.shape:
            raise ValueError("its list of training records is uneven")

    def has_waveform(self, table: pd.DataFrame) -> np.ndarray:
        """Return a mask of the rows whose waveform was in the training data."""
        return np.isin(_hash_fingerprints(table["fingerprint"]), self.fingerprints_)

    def has_time(self, table: pd.DataFrame) -> np.ndarray:
        """Return a mask of the rows that span the middle of a training window, at any sensor."""
        starts = real_start_times(table)
        ends = starts + table["duration_s"].to_numpy(float)
        return self.middles_.searchsorted(starts) < self.middles_.searchsorted(ends)


def _hash_fingerprints(fingerprints: pd.Series) -> np.ndarray:
    """Return the first 8 bytes of the SHA-256 hash of each text, as int64."""
    digests = (hashlib.sha256(ascii(text).encode()).digest()[:8] for text in fingerprints)
    return np.frombuffer(b"".join(digests), "<i8").copy()


# The fields of `SavedModel` that are in the manifest only if they are set, and their classes.
_OPTIONAL_PARTS = {"pool": SensorPool, "limit": MissLimit, "training_records": TrainingRecords}


@dataclass(frozen=True)
class SavedModel:
    """The content of a model file.

    Attributes:
        chain: The fitted transforms and model.
        spec: The shape and sampling rate of the windows that the chain takes, and how to cut them.
        event_label: The class of rock events that an event gets if at least half of its sensors
            vote for it (Ma et al. 2023). None if no class has that advantage.
        detector: The detectors that find events in the continuous records of all sensors, the best
            first. None unless the model was fitted from a catalogue. A file of format 1 has a
            single detector instead of a list.
        provenance: The data, settings, scores and library versions of the training run.
        pool: The learned rule that combines an event's sensors. None means that they vote.
        stored_roles: The role of each class: rock event, other source or noise. It is empty in
            files of releases 0.1 and 0.2, so read `roles` instead.
        limit: The limit on misses, which decides what is marked for review. None if there is none.
        training_records: Hashes and times of the training windows. None in files of releases 0.1
            and 0.2.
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
        """The role of each class. A role that was not stored is inferred from the class's name."""
        return assign_roles(self.labels, self.stored_roles)

    @property
    def simulated(self) -> bool:
        """Whether the model was trained on simulated data."""
        return bool(self.provenance.get("simulated"))

    def labels_with_role(self, *roles: Role) -> list[str]:
        """List the classes that have one of `roles`."""
        return [label for label in self.labels if self.roles[label] in roles]

    def with_roles(self, overrides: Mapping[str, str] | None) -> Self:
        """Return a copy with other roles for some classes, and an `event_label` that fits them.

        Args:
            overrides: A mapping of classes to "event", "other" or "noise".

        Raises:
            ConfigError: If a class or a role is unknown.
        """
        roles = assign_roles(self.labels, self.roles | parse_roles(overrides))
        if self.detector:
            for label in self.labels_with_role(Role.NOISE):
                if roles[label] is not Role.NOISE:
                    logger.warning(
                        f"The model's detectors were trained to pass over '{label}' as noise. To "
                        "detect it, fit again with this role, or use the method trigger."
                    )

        is_still_rock_event = roles.get(self.event_label or "") is Role.EVENT
        is_still_unset = self.event_label is None and roles == self.roles
        if is_still_rock_event or is_still_unset:
            event_label = self.event_label
        else:
            event_label = main_event_class(roles)
        return replace(self, event_label=event_label, stored_roles=roles)


def save_model(model: SavedModel, path: str | Path, trial: np.ndarray | None = None) -> list[str]:
    """Write a model file atomically.

    A file with foreign objects is first read back, to check that it can be loaded.

    Args:
        model: What to store.
        path: The file to write.
        trial: A few windows (records, components, samples). The model that is read back must
            predict the same probabilities for them as `model`.

    Returns:
        The modules that a user must trust to load the file. Usually there are none.

    Raises:
        UnstorableError: If the model cannot be stored, or would be different after loading.
    """
    store = ObjectStore()
    manifest = _build_manifest(model, store)
    modules_to_trust = []
    if store.foreign:
        packed = foreign_objects.pack(store.foreign)
        store.arrays[_FOREIGN_ARRAY_NAME] = packed
        modules_to_trust = foreign_objects.modules_to_trust(packed, store.foreign)
        manifest["requires"] = foreign_objects.library_versions(packed)
        all_versions = model.provenance.get("versions", {}) | manifest["requires"]
        manifest["provenance"] = model.provenance | {"versions": all_versions}

    content = _serialise(manifest, store.arrays, _oldest_format_version(model, store))
    with atomic_path(path) as draft:
        draft.write_bytes(content)
        if store.foreign:
            _check_round_trip(model, draft, modules_to_trust, trial)
    return modules_to_trust


def load_model(path: str | Path, trust: str | Iterable[str] | None = None) -> SavedModel:
    """Read a model file.

    Args:
        path: The file.
        trust: The modules and packages whose code the file may run.

    Raises:
        ModelFileError: If the file is missing, damaged, not a model file or from a newer release,
            or if it needs code that is not trusted, cannot be found or has changed.
    """
    if not Path(path).is_file():
        raise ModelFileError(
            f"{path} is not a file. Give a model file, such as the model.qsm that "
            "`quakesift fit` or `quakesift run` writes."
        )
    trusted_modules = [trust] if isinstance(trust, str) else list(trust or ())
    try:
        return _read_model(path, trusted_modules)
    except ModelFileError:
        raise  # It is a ValueError too, so it would be reported as damage below.
    except UnknownStepError as error:
        raise ModelFileError(
            f"{path} asks for a step '{error}' that this release does not have. "
            "Upgrade quakesift if a newer release wrote it."
        ) from None
    except ChangedCodeError as error:
        raise ModelFileError(f"{path}: {error}") from None
    except _DAMAGE_ERRORS as error:
        if raised_in_user_code(error):
            raise
        raise ModelFileError(
            f"{path} is damaged, or is not a quakesift model ({error}). "
            "Copy it again from where it was made, or train anew."
        ) from error


def read_provenance(path: Path) -> dict[str, Any]:
    """Read only the provenance of a model file. The result is empty if it cannot be read."""
    try:
        with safe_open(path, "np") as file:
            manifest = json.loads(file.metadata()["manifest"])
            return dict(manifest["provenance"])
    except (OSError, *_DAMAGE_ERRORS):
        return {}


def _build_manifest(model: SavedModel, store: ObjectStore) -> dict[str, Any]:
    """Describe `model` for JSON. Its arrays and foreign objects are added to `store`."""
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
        part = getattr(model, key)
        if part is not None:
            manifest[key] = store.encode(part)
    return manifest


def _oldest_format_version(model: SavedModel, store: ObjectStore) -> int:
    """Return the oldest format that can hold `model`, so that older releases can open the file."""
    if model.limit is not None or step_name(model.chain.model_) == "auto":
        return 3
    if store.foreign or model.pool or isinstance(model.detector, list):
        return 2
    return 1


def _serialise(manifest: dict[str, Any], arrays: dict[str, np.ndarray], version: int) -> bytes:
    manifest_json = json.dumps(manifest)
    header = {
        "format": FORMAT,
        "format_version": str(version),
        "manifest": manifest_json,
        "sha256": _checksum(manifest_json, arrays),
    }
    try:
        return save(arrays, header)
    except SafetensorError as error:
        first_sentence = str(error).partition(". ")[0]
        raise UnstorableError(
            f"safetensors cannot store one of its arrays ({first_sentence})"
        ) from error


def _check_round_trip(
    model: SavedModel, path: Path, trust: list[str], trial: np.ndarray | None
) -> None:
    """Raise `UnstorableError` unless the file loads, and predicts as `model` does on `trial`.

    skops writes a lambda or a local class without an error, but cannot read it again.
    """
    try:
        loaded_chain = _read_model(path, trust).chain
        if trial is None:
            return
        after_loading = loaded_chain.predict_proba(trial)
    except Exception as error:  # Foreign code may raise anything if its state is incomplete.
        raise UnstorableError(
            f"it does not come back from a file ({error.__cause__ or error}). Define its functions "
            "and classes at the top of a module, and use no lambda"
        ) from error
    expected = model.chain.predict_proba(trial)
    is_deterministic = np.allclose(expected, model.chain.predict_proba(trial))
    if is_deterministic and not np.allclose(expected, after_loading, atol=1e-5):
        raise UnstorableError("it predicts otherwise once read from a file")


def _read_model(path: str | Path, trust: list[str]) -> SavedModel:
    """Read and verify a model file. Damage raises one of `_DAMAGE_ERRORS`."""
    with safe_open(path, "np") as file:
        header = file.metadata() or {}
        _check_format(header, path)
        array_names = file.keys()
        store = ObjectStore({name: file.get_tensor(name) for name in array_names})
    if header["sha256"] != _checksum(header["manifest"], store.arrays):
        raise ValueError("its checksum does not match")

    manifest = json.loads(header["manifest"])
    if _FOREIGN_ARRAY_NAME in store.arrays:
        foreign_objects.warn_of_changed_versions(manifest["requires"], path)
        store.foreign = foreign_objects.unpack(store.arrays[_FOREIGN_ARRAY_NAME], trust, path)
    # An older file may name its noise class as `event_label`. `with_roles` corrects that.
    return _decode_manifest(manifest, store).with_roles(None)


def _decode_manifest(manifest: dict[str, Any], store: ObjectStore) -> SavedModel:
    chain = store.decode(manifest["chain"])
    if not isinstance(chain, Chain):
        raise ValueError("it holds no classifier")
    spec_fields = manifest["spec"] | {"components": tuple(manifest["spec"]["components"])}
    spec = WindowSpec(**spec_fields)
    detector = store.decode(manifest["detector"])

    parts = {key: store.decode(manifest.get(key)) for key in _OPTIONAL_PARTS}
    for key, cls in _OPTIONAL_PARTS.items():
        if not isinstance(parts[key], cls | None):
            raise ValueError(f"its '{key}' is something else")
    limit = parts["limit"]
    if limit is not None and list(limit.classes_) != list(chain.classes_):
        raise ValueError("its limit on misses is for other classes")

    return SavedModel(
        chain,
        spec,
        event_label=manifest["event_label"],
        detector=detector,
        provenance=manifest["provenance"],
        stored_roles=parse_roles(manifest.get("roles")),
        **parts,
    )


def _check_format(header: dict[str, str], path: str | Path) -> None:
    if header.get("format") != FORMAT:
        raise ValueError("its header names another format")
    if int(header["format_version"]) > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} is a newer model file (format {header['format_version']}) than this release "
            f"reads (format {FORMAT_VERSION}). Upgrade quakesift."
        )


def _checksum(manifest_json: str, arrays: dict[str, np.ndarray]) -> str:
    """Return the SHA-256 hash of the manifest and the arrays. It detects damage, not tampering."""
    digest = hashlib.sha256(manifest_json.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
