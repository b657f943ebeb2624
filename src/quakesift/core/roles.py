"""The role of each class: a rock event, another source (such as a blast), or noise.

Users name their classes freely, but some commands need to know what a class means. A user can
state the role of a class. Otherwise it is inferred from keywords in the label. The keyword lists
cover English, Chinese, Korean, German, French, Spanish, Portuguese, Italian and Russian, and the
event types of QuakeML, the standard XML format for earthquake catalogues.

No other module interprets the text of a label. The entry points come first, then the matching
rules, and then the keyword lists.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from enum import StrEnum

from quakesift.core.errors import ConfigError, unknown_choice_error


class Role(StrEnum):
    """What a class stands for.

    `watch` counts only rock events towards its alarm. `detect` reports everything except noise.
    """

    EVENT = "event"
    OTHER = "other"
    NOISE = "noise"


_ROLE_TITLES = {Role.EVENT: "rock event", Role.OTHER: "other source", Role.NOISE: "noise"}


def assign_roles(labels: Iterable[str], stated: Mapping[str, str] | None = None) -> dict[str, Role]:
    """Assign a role to every class.

    Args:
        labels: The class labels.
        stated: The roles that the user stated, by label. The other roles are inferred.

    Returns:
        The role of each label, in the order of `labels`.

    Raises:
        ConfigError: If `stated` contains a class that is not in `labels`, or an unknown role.

    Examples:
        >>> roles = assign_roles(["tremor", "Sprengung", "hum"], {"hum": "noise"})
        >>> {label: role.value for label, role in roles.items()}
        {'tremor': 'event', 'Sprengung': 'other', 'hum': 'noise'}
    """
    roles = {str(label): default_role(str(label)) for label in labels}
    for label, role in parse_roles(stated).items():
        if label not in roles:
            raise unknown_choice_error("class in the roles:", label, roles)
        roles[label] = role
    return roles


def parse_roles(stated: Mapping[str, str] | None) -> dict[str, Role]:
    """Validate a user's mapping from labels to "event", "other" or "noise", and convert it.

    Raises:
        ConfigError: If `stated` is neither a mapping nor empty, or contains an unknown role.
    """
    if not stated:
        return {}
    if not isinstance(stated, Mapping):
        raise ConfigError(f"The roles must map classes to roles, as in {{VT: event}}: {stated}")
    for label, role in stated.items():
        if role not in list(Role):
            raise unknown_choice_error(f"role for the class '{label}':", role, Role)
    return {str(label): Role(role) for label, role in stated.items()}


def default_role(label: str) -> Role:
    """Infer the role of a class from its label.

    An unrecognised label counts as a rock event, because a missed alarm is worse than a false one.
    """
    return _recognise_role(label) or Role.EVENT


def main_event_class(roles: Mapping[str, Role]) -> str | None:
    """Find the one class that represents rock events.

    A recall threshold, the sensor vote of Ma et al. (2023) and the ROC curve of the report each
    need a single positive class.

    Args:
        roles: The role of each class.

    Returns:
        The only class whose role is a rock event. If there are several, the only one among them
        whose label is recognised as a rock event. None if that leaves no class or several.
    """
    event_labels = [label for label, role in roles.items() if role is Role.EVENT]
    if len(event_labels) > 1:
        event_labels = [label for label in event_labels if _recognise_role(label) is Role.EVENT]
    return event_labels[0] if len(event_labels) == 1 else None


def describe_roles(roles: Mapping[str, Role]) -> str:
    """List the classes of each role in one line for the user.

    Examples:
        >>> describe_roles({"VT": Role.EVENT, "wind": Role.NOISE})
        "rock event: 'VT'; other source: no class; noise: 'wind'"
    """
    parts = []
    for role, title in _ROLE_TITLES.items():
        labels = [f"'{label}'" for label in roles if roles[label] is role]
        parts.append(f"{title}: {', '.join(labels) or 'no class'}")
    return "; ".join(parts)


def means_no_label(label: str) -> bool:
    """Whether a label means that the class is unknown: "Unlabeled", "not reported" or "?"."""
    return bool(_NO_LABEL.fullmatch(_normalise_label(label)) or re.fullmatch(r"\s*\?+\s*", label))


def means_false_detection(label: str) -> bool:
    """Whether a label means that there was no event, as QuakeML's "not existing" does."""
    return bool(_FALSE_DETECTION.fullmatch(_normalise_label(label)))


def _recognise_role(label: str) -> Role | None:
    """Return the role that the words of a label imply, or None if no keyword is found."""
    if means_false_detection(label):
        return Role.NOISE
    words = _QUALIFIER.sub("", _normalise_label(label))
    if negation := _NEGATION.match(words):
        negated_word = negation[1] or negation[2]
        if _match_keywords(negated_word) in (Role.NOISE, Role.OTHER):  # As in "non-blast".
            return Role.EVENT
        if _ROCK_EVENT.search(negated_word):  # As in "non-event".
            return Role.NOISE
    return _match_keywords(words)


def _match_keywords(words: str) -> Role | None:
    """Return the role of the first keyword list that matches a normalised label."""
    # The order matters: "drilling noise" is noise, and "blast event" is another source.
    for pattern, role in (
        (_NOISE, Role.NOISE),
        (_INDUCED_EVENT, Role.EVENT),
        (_OTHER_SOURCE, Role.OTHER),
        (_ROCK_EVENT, Role.EVENT),
    ):
        if pattern.search(words):
            return role
    return None


def _normalise_label(label: str) -> str:
    """Reduce a label to lower-case words without accents, digits or punctuation.

    Examples:
        >>> _normalise_label("2_QuarryBlast (Séisme)")
        'quarry blast seisme'
    """
    split_camel_case = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    letter_runs = re.findall(r"[^\W\d_]+", _strip_accents(split_camel_case.casefold()))
    return " ".join(letter_runs)


def _strip_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    without_combining_marks = re.sub("[\u0300-\u036f]", "", decomposed)
    return unicodedata.normalize("NFC", without_combining_marks)


def _compile_keywords(stems: str, whole_words: str) -> re.Pattern[str]:
    """Compile two lists of keywords into one pattern for normalised labels.

    Spaces separate the keywords. Each keyword is a regular expression, except that a dot stands
    for an optional space: "ore.pass" matches "ore pass" and "orepass".

    Args:
        stems: Keywords that match anywhere, even inside a longer word.
        whole_words: Keywords that match only as a whole word.
    """
    alternatives = stems.split() + [rf"\b{word}\b" for word in whole_words.split()]
    return re.compile(_strip_accents("|".join(alternatives)).replace(".", " ?"))


# Labels that mean "not labelled". The pattern must match the whole label.
_NO_LABEL = _compile_keywords(
    "un.label+ed not.label+ed no.label un.classified not.classified uncategori[sz]ed unassigned "
    "unknown undefined undetermined unidentified unspecified unreviewed unchecked unset unsure "
    "uncertain not.locatable outside.of.network.interest "
    "not.reported not.set not.reviewed not.known missing pending todo tbd nan null "
    "to.be.determined to.review 未标[注记定] 未分类 未知 未识别 无标签 [待未]定 [不未]确定 不明 "
    "미분류 미상 미확인 미지?정 알.수.없음 라벨.없음 "
    "unbekannt unbestimmt unklassifiziert nicht.(klassifiziert|zugeordnet) ohne.label "
    "inconnue? indéterminée? non.classée? non.étiquetée? sans.étiquette "
    "desconocid[oa] sin.(etiquetar?|clasificar) indeterminad[oa] desconhecid[oa] sem.rótulo "
    "não.(classificad|rotulad)[oa] sconosciut[oa] non.(classificat|etichettat)[oa] "
    "неизвестн(о|ый|ое) не.(определен|размечен|классифицирован)о? без.метки",
    r"n\sa",
)
# Labels that mean "there was no event". The pattern must match the whole label.
_FALSE_DETECTION = _compile_keywords(
    "not.existing non.existent non.existing false.detections? false.events? fake(.events?)? "
    "deleted duplicate 误检 虚假事件 不存在 已删除 오탐지? 오검출 "
    "fehldetektion nicht.existent gelöscht "
    "fausse.détection inexistante? supprimée? falsa.detecci[oó]n detección.falsa inexistente "
    "falsa.detecção falso.evento evento.falso inesistente ложное.(событие|обнаружение) удалено",
    "",
)
# Background noise and false triggers.
_NOISE = _compile_keywords(
    "noise background quiet ambient false.(trigger|alarm|positive) 噪 背景 误触发 잡음 노이즈 소음 "
    "배경 rausch geräusch hintergrund fehlalarm fehlauslösung bruit ruido rumore шум ложн",
    "false none nothing bg bkg junk garbage rejected invalid spurious art[ie]facts? lärm "
    "фон fond fondo",
)
# Sources other than the rock: blasts, machines, traffic, electrical interference and weather.
_OTHER_SOURCE = _compile_keywords(
    "blast explos detonat quarry drill bolting machin mechanic crusher ore.pass hammer truck "
    "vehicle traffic locomotive conveyor excavator mucking loader electric interferen spike "
    "glitch calibrat lightning thunder sonic.boom crash aircraft helicopter footstep road.cut "
    "anthropogenic cultural man.made atmospheric hydroacoustic meteor avalanche building.collapse "
    "爆破 爆炸 放炮 钻 凿岩 机械 机器 电磁 电气 电流 干扰 车辆 矿车 溜井 敲击 其[他它] 人工 "
    "발파 폭발 천공 시추 기계 차량 전기 인공 기타 "
    "spreng bohr maschin verkehr fahrzeug störung sonstig forage foration dynamitage véhicule "
    "voladura tronadura disparo perforaci máquina maquinaria vehículo detonação desmonte "
    "perfuração esplosion brillamento perforazion macchin взрыв бурени техник механизм "
    "транспорт помех störsignal 电脉冲 工频 наводк",
    "проч(ее|ие|ий) others? shots? firing qb ex cars? trains? pumps? fans? hoist scoop tbm lhd "
    "wind rain knock(ing)? tirs? autres? otros? outros? altr[oi] andere volata",
)
# Words that mark a rock event even next to the name of another source: "blast-induced event".
_INDUCED_EVENT = _compile_keywords(
    "induced post.blast after.blast (rock|strain|coal).burst aftershock 诱发 岩爆 冲击地压 유발 "
    "blast.(triggered|related).event induziert induit inducid induzid indott",
    "",
)
# Phrases in which a keyword of noise or of another source only describes a rock event, as in
# "background seismicity" or "event with noise". They are removed before the role is looked up.
_QUALIFIER = _compile_keywords(
    "(background|other|hintergrund|störungs|背景|其[他它])."
    "(?=seismi[cz]it|earthquake|beben|[地微]震) "
    "with.noise (low|high).noise.(?=event) 含噪声? 信噪比 (geo|rock.)mechanic rock.noise",
    "",
)
# Earthquakes, rock bursts, fractures and the like.
_ROCK_EVENT = _compile_keywords(
    "event seism sism séism quake signal rock fract tremor collapse 震 破裂 事件 지진 이벤트 "
    "beben ereignis gebirgsschlag événement terremoto событи сейсм землетряс удар",
    "e ms eq vt lp",
)
# A negation and the word after it, as in "not an earthquake", "nonseismic" or "非爆破". It applies
# only to that word, so a "non-volcanic tremor" is still a tremor. Group 1 captures the word. Group
# 2 captures it in Chinese and Korean, where a word is assumed to be two characters long.
_NEGATION = re.compile(
    r"(?:(?:non|not|no|keine?|nicht|pas|sin|sem|nao|не) (?:(?:an?|ein|une?|de) )?|non)(\w+)"
    r"|[非无비](\w\w)"
)
