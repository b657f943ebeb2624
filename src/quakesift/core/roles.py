"""What each class stands for: a rock event, another source, or noise.

This is the only place that reads a meaning from a label. It knows English, Chinese, Korean,
German, French, Spanish, Portuguese, Italian and Russian words, and QuakeML's event types.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from enum import StrEnum

from quakesift.core.errors import ConfigError, unknown_choice


class Role(StrEnum):
    """`watch` counts rock events towards its alarm, and `detect` reports all but noise."""

    EVENT = "event"
    OTHER = "other"
    NOISE = "noise"


_TITLES = {Role.EVENT: "rock event", Role.OTHER: "other source", Role.NOISE: "noise"}


def _pattern(stems: str, words: str) -> re.Pattern[str]:
    """Match `stems` anywhere, and `words` only whole. A dot stands for an optional space."""
    whole = (rf"\b{word}\b" for word in words.split())
    return re.compile(_without_accents("|".join([*stems.split(), *whole])).replace(".", " ?"))


def _without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", decomposed))


_NO_LABEL = _pattern(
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
_FALSE_DETECTION = _pattern(
    "not.existing non.existent non.existing false.detections? false.events? fake(.events?)? "
    "deleted duplicate 误检 虚假事件 不存在 已删除 오탐지? 오검출 "
    "fehldetektion nicht.existent gelöscht "
    "fausse.détection inexistante? supprimée? falsa.detecci[oó]n detección.falsa inexistente "
    "falsa.detecção falso.evento evento.falso inesistente ложное.(событие|обнаружение) удалено",
    "",
)
_NOISE = _pattern(
    "noise background quiet ambient false.(trigger|alarm|positive) 噪 背景 误触发 잡음 노이즈 소음 "
    "배경 rausch geräusch hintergrund fehlalarm fehlauslösung bruit ruido rumore шум ложн",
    "false none nothing bg bkg junk garbage rejected invalid spurious art[ie]facts? lärm "
    "фон fond fondo",
)
_OTHER_SOURCE = _pattern(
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
# These describe the rock's own response, even beside a word such as "blast".
_RESPONSE = _pattern(
    "induced post.blast after.blast (rock|strain|coal).burst aftershock 诱发 岩爆 冲击地压 유발 "
    "blast.(triggered|related).event induziert induit inducid induzid indott",
    "",
)
# Words of noise or of other sources that only describe a rock event, as in "background seismicity".
_QUALIFIER = _pattern(
    "(background|other|hintergrund|störungs|背景|其[他它])."
    "(?=seismi[cz]it|earthquake|beben|[地微]震) "
    "with.noise (low|high).noise.(?=event) 含噪声? 信噪比 (geo|rock.)mechanic rock.noise",
    "",
)
_ROCK_EVENT = _pattern(
    "event seism sism séism quake signal rock fract tremor collapse 震 破裂 事件 지진 이벤트 "
    "beben ereignis gebirgsschlag événement terremoto событи сейсм землетряс удар",
    "e ms eq vt lp",
)
# It binds only the next word: a non-volcanic tremor is a tremor. A word of Chinese or Korean is
# taken as two characters.
_NEGATION = re.compile(
    r"(?:(?:non|not|no|keine?|nicht|pas|sin|sem|nao|не) (?:(?:an?|ein|une?|de) )?|non)(\w+)"
    r"|[非无비](\w\w)"
)


def means_no_label(label: str) -> bool:
    """Whether `label`, such as "Unlabeled" or "not reported", says that the class is not known."""
    name = _normalised(label)
    return bool(_NO_LABEL.fullmatch(name) or re.fullmatch(r"\s*\?+\s*", label))


def means_false_detection(label: str) -> bool:
    """Whether `label`, such as QuakeML's "not existing", says that there was no event."""
    return bool(_FALSE_DETECTION.fullmatch(_normalised(label)))


def default_role(label: str) -> Role:
    """Tell a class's role from its name.

    An unknown name counts as a rock event, since a missed alarm is the worse mistake.
    """
    return _recognised_role(label) or Role.EVENT


def assign_roles(labels: Iterable[str], stated: Mapping[str, str] | None = None) -> dict[str, Role]:
    """Give each of `labels` its role: the one that is `stated`, or else the default.

    Raises:
        ConfigError: If `stated` names another class, or a role that does not exist.
    """
    roles = {str(label): default_role(str(label)) for label in labels}
    for label, role in parse_roles(stated).items():
        if label not in roles:
            raise unknown_choice("class in the roles:", label, roles)
        roles[label] = role
    return roles


def parse_roles(stated: Mapping[str, str] | None) -> dict[str, Role]:
    """Check a user's mapping of classes to "event", "other" or "noise"."""
    if not isinstance(stated or {}, Mapping):
        raise ConfigError(f"The roles must map classes to roles, as in {{VT: event}}: {stated}")
    for label, role in (stated or {}).items():
        if role not in list(Role):
            raise unknown_choice(f"role for the class '{label}':", role, Role)
    return {str(label): Role(role) for label, role in (stated or {}).items()}


def main_event_class(roles: Mapping[str, Role]) -> str | None:
    """Give the only class of rock events, or of several the only one that is named as such.

    A recall threshold, Ma's vote and the report's ROC curve are each about one class.
    """
    events = [label for label, role in roles.items() if role is Role.EVENT]
    if len(events) > 1:
        events = [label for label in events if _recognised_role(label) is Role.EVENT]
    return events[0] if len(events) == 1 else None


def describe_roles(roles: Mapping[str, Role]) -> str:
    """Write roles for a person, one role after another."""
    parts = []
    for role, title in _TITLES.items():
        labels = [f"'{label}'" for label in roles if roles[label] is role]
        parts.append(f"{title}: {', '.join(labels) or 'no class'}")
    return "; ".join(parts)


def _recognised_role(label: str) -> Role | None:
    name = _QUALIFIER.sub("", _normalised(label))
    if means_false_detection(label):
        return Role.NOISE
    if negated := _NEGATION.match(name):
        word = negated[1] or negated[2]
        if _role_of_words(word) in (Role.NOISE, Role.OTHER):
            return Role.EVENT
        if _ROCK_EVENT.search(word):
            return Role.NOISE
    return _role_of_words(name)


def _role_of_words(name: str) -> Role | None:
    for pattern, role in (
        (_NOISE, Role.NOISE),
        (_RESPONSE, Role.EVENT),
        (_OTHER_SOURCE, Role.OTHER),
        (_ROCK_EVENT, Role.EVENT),
    ):
        if pattern.search(name):
            return role
    return None


def _normalised(label: str) -> str:
    """Give lower-case words without accents, digits or punctuation, one space apart."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    return " ".join(re.findall(r"[^\W\d_]+", _without_accents(spaced.casefold())))
