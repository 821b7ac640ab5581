"""What the name of a column says about it, in English, Spanish, French and German."""

import enum
import re

from jaxruin.data.reading.cells import unaccented


class Meaning(enum.Enum):
    """What a column holds, as far as its name tells."""

    IDENTIFIER = enum.auto()
    OTHER_DATE = enum.auto()
    DATE = enum.auto()
    YEAR = enum.auto()
    OTHER_NUMBER = enum.auto()
    AMOUNT = enum.auto()
    PERHAPS_AMOUNT = enum.auto()
    UNKNOWN = enum.auto()


def _vocabulary(words: str, *, within: str = "") -> re.Pattern[str]:
    """A pattern for whole `words`, and for those that also count `within` a compound."""
    return re.compile("|".join([rf"\b(?:{'|'.join(words.split())})\b", *within.split()]))


_IDENTIFIER = _vocabulary(
    r"ids? no nr num nro nb n ref key index idx row unnamed code codigo cod zip plz serial folio dossier "
    r"clave casenum id(?:pol|claim)\w* (?:claim|clm|policy|pol|case|loss|row|schaden)(?:id|no|nr|num|ref)",
    within="number nummer numero referen identif postcode",
)
_DATE = _vocabulary(
    r"dates? dt dol doa day dia jour tag when time timestamp month mes mois monat period periodo? periode "
    r"occurred occurrence survenance date\w+ \w*(?:loss|claim|accident|report|event|birth)date schadens?tag",
    within="datum fecha",
)
_YEAR = _vocabulary(r"years? yr ay ano anio annee an exercice ejercicio \w+year", within="jahr")
_NOT_OF_THE_CLAIM = _vocabulary(
    "dob born policy poliza police inception expiry expiration effective start end built model vehicle car",
    within="birth nacimiento naissance geburt baujahr beginn licen construc development",
)
_OTHER_NUMBER = _vocabulary(
    "age edad alter count counts anzahl nombre prima prime limit limite insured asegurada assure exposure "
    "ratio rate percent pct share weight days duration delay lag class type status zone region state "
    "policy poliza police vehicle veh income frequency freq",
    within="premium pramie praemie deductible deducible franchise franquicia selbstbehalt versicherungssumme",
)
_AMOUNT = _vocabulary(
    "amt loss losses paid size sizes costs? costes? costos? pagos? pagado perdidas? couts? charges? "
    "pertes? paye regle claimsize claimcst",
    within="amount incurred severity payment payout indemni importe monto cuantia montant reglement "
    "betrag hohe hoehe aufwand zahlung kosten schadensumme schadenssumme verlust",
)
_PERHAPS_AMOUNT = _vocabulary(
    "claims? value total sum gross net damages? siniestros? valor sinistres? valeur schaden wert summe "
    "eur usd gbp chf"
)
_OCCURRENCE = _vocabulary(
    "dol doa", within="loss accident occur event incident ocurr siniestro surven schaden"
)


def _words(name: str) -> str:
    """A name as lower-case words: IDpol gives "id pol" and ClaimAmount2 gives "claim amount 2"."""
    name = re.sub(r"#(?!\w)|N[°º]", " no ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\bID)(?=[A-Za-z])|(?<=\D)(?=\d)", " ", unaccented(name))
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def same_name(one: str, other: str) -> bool:
    """Whether two names differ only in case, accents, spaces and punctuation."""
    one, other = (re.sub(r"[\W_]", "", unaccented(name).casefold()) for name in (one, other))
    return bool(one) and one == other


def meaning(name: str) -> Meaning:
    """What a column of this name holds. "Loss date" is a date, and "Premium amount" is not a claim."""
    outside_brackets = _meaning(_words(re.split(r"[(\[]", name)[0]))
    return outside_brackets if outside_brackets is Meaning.AMOUNT else _meaning(_words(name))


def _meaning(words: str) -> Meaning:
    if _IDENTIFIER.search(words):
        return Meaning.IDENTIFIER
    for vocabulary, kind in ((_DATE, Meaning.DATE), (_YEAR, Meaning.YEAR)):
        if vocabulary.search(words.replace("to date", "")):
            return Meaning.OTHER_DATE if _NOT_OF_THE_CLAIM.search(words) else kind
    if _OTHER_NUMBER.search(words):
        return Meaning.OTHER_NUMBER
    if _AMOUNT.search(words):
        return Meaning.AMOUNT
    return Meaning.PERHAPS_AMOUNT if _PERHAPS_AMOUNT.search(words) else Meaning.UNKNOWN


def names_occurrence(name: str) -> bool:
    """Whether a date of this name is when the loss happened, rather than when it was reported or paid."""
    return bool(_OCCURRENCE.search(_words(name)))
