"""What the title of a column, or the label of a row, says that it holds."""

import re
from collections import Counter
from collections.abc import Iterable


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


_WORD = re.compile(r"[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_SYMBOLS = {"|": " abs ", "°": " deg ", "∠": " angle ", "dB": " db"}
UNITS = _set("db dbm deg degree degrees rad radian radians lin linear")
_MEASURES = UNITS | _set("m km s ms us ns hz khz mhz ghz w mw")
_NUMBERING = _set("id idx index ind no nr num number name label")
_ANTENNA = _set("ant antenna element elem port")
_AXES = {
    "user": _set("user ue usr ut terminal device"),
    "bs": _set("bs ap gnb enb trp basestation site"),
    "cell": _set("cell sector"),
    "rx": _set("rx receive receiver"),
    "tx": _set("tx transmit transmitter"),
    "batch": _set(
        "batch drop sample snapshot realization realisation trial run seed slot frame symbol tti"
        " time timestamp t subcarrier sc carrier tone rb prb subband freq frequency f packet"
    ),
}
_OTHER_DATA = _NUMBERING | _set(
    "x y z pos position lat latitude lon long longitude alt altitude height dist distance range"
    " azimuth elevation aoa aod speed velocity delay doppler date snr sinr rssi rsrp rsrq cqi mcs"
    " pathloss loss pl shadowing noise power weight weights priority rate los serving norm total"
    " sum mean average unnamed"
)
_SUMMARIES = _set(
    "total totals subtotal sum sums mean average avg median std stdev summe gesamt mittelwert"
    " somme moyenne suma totale σ 合计 合計"  # noqa: RUF001
)


def words(title: str) -> list[str]:
    """In lower case: ["h", "12", "re"], of h12_re, H12Re or "h 12 (re)"."""
    title = re.sub(r"\|([^|]*)\|", r"|\1", title)
    for symbol, word in _SYMBOLS.items():
        title = title.replace(symbol, word)
    return [word.lower() for word in _WORD.findall(title)]


def family(title: str) -> str | None:
    """What numbered titles such as h1 and h2 share; None for a title without a number."""
    parts = words(title)
    if not any(word.isdigit() for word in parts) or parts[0] == "unnamed":
        return None
    return " ".join(word for word in parts if not word.isdigit())


def families(titles: Iterable[str]) -> set[str]:
    """Those that have several members."""
    members = Counter(map(family, titles))
    return {name for name, count in members.items() if name is not None and count > 1}


def axis(title: str) -> str | None:
    """The axis that a column such as ue_id or "Tx antenna" counts along."""
    parts = [word for word in words(title) if word not in _NUMBERING]
    parts = parts[:1] + [word for word in parts[1:] if word not in _MEASURES]
    owner = "".join(word for word in parts if word not in _ANTENNA)
    named = next((name for name, known in _AXES.items() if owner in known), None)
    if _ANTENNA.isdisjoint(parts):
        return named
    return "tx" if not owner or named in ("tx", "bs") else "rx" if named in ("rx", "user") else None


def is_other_data(title: str) -> bool:
    """Whether it names what is kept beside a channel, such as a position."""
    return family(title) is None and not _OTHER_DATA.isdisjoint(words(title))


def is_units(titles: list[str]) -> bool:
    """Whether a row gives only the units of the titles above it."""
    return all(_MEASURES.issuperset(words(title)) for title in titles)


def is_summary(label: str) -> bool:
    return family(label) is None and not _SUMMARIES.isdisjoint(words(label))
