"""The names under which people and instruments label the columns of in-situ tables."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from co2watch.formats.base.options import Role

_UTC = r"(_?(utc|gmt|ut|z)(_\d\d?(_?\d\d)?)?)?"
_WHEN = r"(utc|time|datetime|date_time)"
_LOCAL = r"(local|lst|lt|[a-z]{1,3}[sd]t|[ce]et|mes?z|sgt|hkt|bjt)"
_HEIGHT = r"(alt|altitude|height)"
_GPS = r"(gps|gnss)_?(abs_)?"
_WHOSE = r"(aircraft|platform|ac|fms|ins|irs|nav|pos|position|sample|sampling|site|station)_?"

# Patterns for whole names as `plain_name` spells them; an earlier pattern beats a later one.
_NAMES: dict[Role, tuple[str, ...]] = {
    "time": (
        r"(date_?time|time_?stamp|time)_?(utc|gmt|ut|z)(_\d\d?(_?\d\d)?)?"
        r"|utc_(date_?time|time_?stamp)",
        r"date_?time|date_and_time|time_?stamp|(iso|excel|serial)_?(date_?)?time",
        rf"(utc|gmt|ut)(_?time)?|(sample_|sampling_|obs_|gps_)?time{_UTC}|timecref",
        r"(unix|posix|epoch)(_?time)?|sod|sec(ond)?s_(of_day|(from|since|past)_midnight)"
        r"|hhmm(ss)?",
        rf"(date_?time|time_?stamp|time)_{_LOCAL}|{_LOCAL}_(date_?)?time",
    ),
    "start": (rf"{_WHEN}_?start{_UTC}|start_?{_WHEN}{_UTC}|sampling_?start",),
    "stop": (
        rf"{_WHEN}_?(stop|end){_UTC}|(stop|end)_?{_WHEN}{_UTC}|sampling_?end",
        r"utc_stop_\w+|end_time_of_\w+",
    ),
    "middle": (rf"{_WHEN}_?mid(dle|point)?{_UTC}|mid(dle|point)?_?{_WHEN}{_UTC}",),
    "date": (
        rf"(utc_|sample_|obs_)?date{_UTC}|yyyymmdd",
        rf"(flight|take_?off|launch|start)_?date|date_{_LOCAL}|local_date",
    ),
    "year": (r"year|yr|yyyy",),
    "month": (r"month|mon|mo",),
    "day": (r"day|dd|dy",),
    "day_of_year": (r"doy|day_of_year|jday",),
    "hour": (rf"(utc_|dec(imal)?_?)?(hours?|hr|hh){_UTC}", rf"hour_{_LOCAL}|local_hour"),
    "minute": (rf"(utc_)?(minutes?|min|mn){_UTC}",),
    "second": (r"seconds?|secs?|ss",),
    "decimal_year": (r"time_decimal|decimal_(year|date|time)",),
    "zone": (
        r"time_?zone(_\w+)?|tz(_?(name|info|offset\w*))?|(utc|gmt)_?off(set\w*)?|offset_(from_)?utc",
    ),
    "latitude": (
        rf"g_?lat|gglat|{_GPS}lat(itude)?",
        r"latitude",
        r"lat",
        rf"lat(itude)?_([ns]|north|south|dd)|latdeg|{_WHOSE}lat(itude)?",
    ),
    "longitude": (
        rf"g_?long?|gglon|{_GPS}lon(g|gitude)?",
        r"longitude",
        r"lon|long|lng",
        rf"lon(g|gitude)?_([ew]|east|west|dd)|londeg|{_WHOSE}lon(g|gitude)?",
    ),
    "fix": (rf"{_GPS}(fi[tx](_?(quality|type))?|quality|valid)|fix_?(quality|type)",),
    "pressure": (
        r"(static|air|ambient|outside|atmospheric|barometric)_?(air_)?pressure|p|psxc|p_?static",
        r"pressure",
        r"(air_|static_?|amb(ient)?_?)?press?(_ac)?|ps|prs|p_?(stat|amb|air)",
    ),
    "altitude": (
        rf"g_?alt|ggalt|{_GPS}{_HEIGHT}(_ac)?|{_HEIGHT}_gps",
        rf"(a?msl_)?(gps_|geometric_)?{_HEIGHT}_?(a?msl|asl)|a?msl_(gps_)?{_HEIGHT}"
        rf"|{_HEIGHT}_above_(mean_)?sea(_level)?",
        r"(geometric_)?alt(itude)?",
        r"(aircraft|platform|ac|fms|ins|irs|nav|flight|sample)_?alt(itude)?",
        r"(geopotential_)?height|z",
    ),
    "pressure_altitude": (
        r"altp|palt|h_baro|(p|press|pressure|baro|barometric)_?alt(itude)?(_ac)?"
        r"|alt(itude)?_(pressure|baro|barometric)",
    ),
    "height_above_ground": (
        rf"(intake|inlet|sampling)_?(height|ht)|({_HEIGHT}_?)?agl(_\w+)?"
        rf"|{_HEIGHT}_above_(ground|surface)(_level)?",
        rf"(radar|radio)_?alt(itude)?|{_HEIGHT}_(radar|radio)",
    ),
    "ground_altitude": (
        r"(ground|surface|site|station|terrain)_?(elevation|elev|altitude)(_a?msl\w*)?",
        r"elevation|elev",
    ),
    "depth": (r"((firn|sample|sampling|inlet|soil)_)?depth",),
    "temperature": (
        r"(static_?)?(air_?|ambient_?)?temp(erature)?|t|atx|tair",
        r"air_temp_ac|t_?static",
    ),
    "campaign": (r"campaign|camp|h_no|a_no",),
    "flight": (
        r"flight(_?(id|no|num|number|name))?|flt|rf",
        r"aircraft(_?(id|name))?|tail(_?(no|number))?|trajectory(_?(id|index|name))?",
    ),
    "site": (r"(site|station)(_?(code|id|name|index))?",),
    "profile": (r"prof_no|n_prof|prof|profile(_?(id|no|num|number))?",),
}
_PATTERNS = {role: [re.compile(form) for form in forms] for role, forms in _NAMES.items()}
# Ranks after those of the patterns above.
DESCRIBED, SUFFIXED = 10, 20

# CF's standard names, and ICARTT 2's as far as their second part.
_STANDARD_NAMES: dict[str, str] = {
    **dict.fromkeys(["latitude", "platform_latitude"], "latitude"),
    **dict.fromkeys(["longitude", "platform_longitude"], "longitude"),
    **dict.fromkeys(["air_pressure", "met_staticpressure"], "pressure"),
    **dict.fromkeys(["air_temperature", "met_staticairtemperature"], "temperature"),
    **dict.fromkeys(["altitude", "height_above_mean_sea_level"], "altitude"),
    **dict.fromkeys(["platform_altitudemsl", "platform_altitudeellipsoid"], "altitude"),
    **dict.fromkeys(["height_above_reference_ellipsoid", "geopotential_height"], "altitude"),
    **dict.fromkeys(["barometric_altitude", "platform_altitudepressure"], "pressure_altitude"),
    **dict.fromkeys(["height", "platform_altitudeagl"], "height_above_ground"),
    **dict.fromkeys(["mole_fraction_of_carbon_dioxide_in_air", "gas_co2"], "co2"),
    "mole_fraction_of_carbon_dioxide_in_dry_air": "co2",
    "surface_altitude": "ground_altitude",
    "depth": "depth",
    "time": "time",
    "time_start": "start",
    "time_stop": "stop",
    "time_mid": "middle",
}
_ICARTT_NAME = re.compile(r"((?:platform|met|gas)_[a-z0-9]+)_\w+")

_SPREAD = (
    r"un|unc\w*|err\w*|sd|se|sem|std\w*|\d?sigma|dev|deviation|prec\w*|acc|accuracy|var|variance"
    r"|variability|repeatability|iqr|ci|n|num|number|count|min|max|minimum|maximum|percentile\w*"
)
_INSTRUMENT = r"cell|cavity|cabin|inlet|pump|line|flask|box|bench|analy[sz]er|instrument|internal"
OF_AN_INSTRUMENT = re.compile(r"(?<![a-z])(cell|cavity|cabin|pump)(?![a-z])", re.IGNORECASE)
_TAKES_A_SUFFIX = re.compile(
    r"\w*(lat|latitude|lon|longitude|alt|altitude|pressure|msl)|(static|ambient)\w*temp\w*"
)
# After a name, these words make it another quantity; any other may be an investigator's.
_OTHER_QUANTITY = re.compile(
    rf"{_SPREAD}|{_INSTRUMENT}|flag|qc|rate|speed|diff\w*|delta|dyn\w*|total|impact|pitot|partial"
    r"|vapou?r|h2o|co2|surf\w*|sfc|sea|slp|qnh|ground|trop\w*|p?bl|mlh|cloud|top|base|sun|solar"
    r"|start|end|stop|source|origin|target|set\w*|hem\w*|dir\w*|ref|ns|ew|sec|alt\w*|height|model"
)

_CO2 = re.compile(
    r"(.*_|dry|wet|mean|avg|obs|ambient|x(?=.*(?:dry|wet))|)(?:co2|co_2|carbon_?dioxide)(.*)"
)
# Words that are found run together with others, as in CO2dryair and CO2meansd.
_GLUED = re.compile(r"(dry|wet|raw|mean|ppmv?)")
_NOT_AN_AMOUNT = re.compile(
    rf"{_SPREAD}|flag\w*|q[acf]|quality|validity|status|flux|delta|diff|anomaly|d?1[348][co]"
    r"|d?[co]1[348]|scale|units?|column|temp\w*|pressure|flow|time|eq?"
)
_NOT_OBSERVED = re.compile(
    r"back?ground|bk?g|bkgd|bckg|baseline|model\w*|sim|simulated|simulation|forecast|a?priori?"
    r"|posterior|fit|fitted|smooth\w*|trend|detrended|clim\w*|enh\w*|excess|resid\w*|ff|fossil|bio"
    r"|mod|mbl|cams|ct|carbontracker|setpoint|target|tank|span|zero|cabin|offset"
)
_WET, _DRY = {"wet", "moist", "humid", "raw", "w", "avmr", "amf"}, {"dry", "d", "dmf", "dvmr"}
DESCRIBES_A_SPREAD = re.compile(
    r"st(andar)?d[ ._]?(dev|err)|uncertaint|\berror|precision|variabil|percentile"
    r"|\bm(in|ax)(imum)?\b|per ?mil",
    re.IGNORECASE,
)

_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]\s*")
_TWO_BRACKETS = re.compile(r"([^(\[]+?)\s*[(\[]([^)\]]*)[)\]]\s*[(\[]\s*(.*?)\s*[)\]]")
_UNIT_WORDS = (
    r"pp[mb]v?|[un]mol[_ /]mol(-1)?|mol[_ /]mol(-1)?|([hk] ?)?pa|mb|mbar|atm|torr|k?m|ft|feet"
    r"|met(er|re)s|k?m_?a[sg]l|(m|km|ft)[_ ](a?msl|a[sg]l)|deg(rees?|s)?([_ ]?[nsewck])?"
    r"|\u00b0 ?[nsewcf]?|[kcf]|kelvin|celsius|s|sec|seconds|ms|rad"
)
_TRAILING_UNIT = re.compile(rf"(.+?)(?:[\s_.,/]+(?:in )?)({_UNIT_WORDS})\.?", re.IGNORECASE)
_CLOCK_UNIT = re.compile(
    r"((?:time|utc|gmt|ut)(?:[ _](?:time|utc|gmt))?)[ _]"
    r"(hhmm(?:ss)?|(?:dec(?:imal)?[ _]?)?(?:h|hrs|hours))",
    re.IGNORECASE,
)
_SLASHED_UNIT = re.compile(r"(.+?)\s*(?:/\s+|\s/|,\s*)(.+)")


class Amount(NamedTuple):
    """What the words around "CO2" say of a column."""

    observed: bool
    wet: bool
    dry: bool
    # The words that tell one instrument's columns from another's.
    origin: frozenset[str]


@lru_cache(maxsize=4096)
def split_unit(label: str) -> tuple[str, str]:
    """Return the name and the unit in a label like "CO2 (ppm)", "CO2 / ppm" or "co2_ppm"."""
    label = " ".join(unicodedata.normalize("NFKC", label).replace("\u03bc", "u").split())
    if len(label) <= 200:
        if found := _TWO_BRACKETS.fullmatch(label):
            first_is_unit = re.fullmatch(_UNIT_WORDS, found[2], re.IGNORECASE)
            remark, unit = found.group(3, 2) if first_is_unit else found.group(2, 3)
            return f"{found[1]} {remark}", unit
        for form in (_BRACKETED_UNIT, _SLASHED_UNIT, _CLOCK_UNIT, _TRAILING_UNIT):
            if found := form.fullmatch(label):
                return found[1], found[2]
    return label, ""


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def plain_name(label: str) -> str:
    """Return a label without its unit, in lower case, with underscores between words."""
    return "_".join(words_of(split_unit(label)[0]))


@lru_cache(maxsize=4096)
def role_by_name(name: str) -> tuple[str, int] | None:
    """Return what a column of this plain name holds, and the name's rank within that role."""
    if found := _whole_name(name):
        return found
    if _CO2.fullmatch(name):
        return ("co2", 0) if is_an_amount(name) else None
    words = name.split("_")
    for n_kept in range(len(words) - 1, max(len(words) - 3, 0), -1):
        stem = "_".join(words[:n_kept])
        if _OTHER_QUANTITY.fullmatch(words[n_kept]):
            break
        if _TAKES_A_SUFFIX.fullmatch(stem) and (found := _whole_name(stem)):
            return found[0], SUFFIXED + found[1]
    return None


def role_by_standard_name(standard_name: str) -> str | None:
    """Return the role of a standard name: "" for another quantity of ICARTT's, None if unknown."""
    spelled = standard_name.strip().lower()
    if found := _ICARTT_NAME.fullmatch(spelled):
        return _STANDARD_NAMES.get(found[1], "")
    return _STANDARD_NAMES.get(spelled)


def is_an_amount(name: str) -> bool:
    """Tell a column of CO2 itself from its spread, its flag, an isotope and the like."""
    before, after = _around_co2(name)
    return before != ["d"] and not any(map(_NOT_AN_AMOUNT.fullmatch, before + after))


def amount_of(label: str, described: str) -> Amount:
    """Read a CO2 column's label, and its unit and description for "wet" and "dry"."""
    before, after = _around_co2(plain_name(label))
    words = {*before, *after}
    words |= {word for word in words_of(described) if len(word) > 1} & (_WET | _DRY) - {"raw"}
    dry = bool(words & _DRY) and "raw" not in words
    remarks = words | set(words_of(split_unit(label)[1]))
    return Amount(
        observed=not any(map(_NOT_OBSERVED.fullmatch, remarks)),
        wet=bool(words & _WET) and not dry,
        dry=dry,
        origin=frozenset(words - _WET - _DRY - {"ppm", "ppmv", "air", "mole", "fraction"}),
    )


def _around_co2(name: str) -> tuple[list[str], list[str]]:
    found = _CO2.fullmatch(name)
    if found is None:
        return [], words_of(name)
    glued, _, rest = found[2].partition("_")
    return words_of(found[1].removeprefix("x")), words_of(_GLUED.sub(r" \1 ", glued) + f" {rest}")


def _whole_name(name: str) -> tuple[str, int] | None:
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if pattern.fullmatch(name):
                return role, rank
    return None
