"""The words by which titles and headings give away their meaning, in several languages."""

from __future__ import annotations

import re

from ..triangle.periods import fold

_WORDS = {
    "origin": r"origi|orige|accident|\bacc\b|\b(ay|aq|uy|uwy?|py|yoa|dol)\b|underwrit|cohort|occur"
    r"|incident|\b(loss|claim|event|injury) ?(date|year|quarter|month|period|dt|yr)|of loss"
    r"|damage|policy (year|yr|quarter|month)"
    r"|incurred (date|month|year)|anfall|schaden?(jahr|jaar|datum|tag|quartal)|zeichnung|survenance"
    r"|sinistre|ocurren|ocorren|siniestro|accadi|avvenimento|generazione|ongeval|skade",
    "dev": r"\bdev|\blag\b|\bage\b|delay|duration|maturity|valuation|\beval|calendar|statement"
    r"|\bas (of|at)\b|\b(pay|paid|trans|txn|settle|book|post|accounting)\w* ?(date|dt|on|year|month"
    r"|quarter|period)|of payment|abwickl|entwickl|zahl\w*(datum|tag|jahr)|buchung|kalender"
    r"|deroulement|paiement|reglement|desarrollo|desenvolv|de pago|sviluppo|pagamento|ontwikkel"
    r"|afwikkel|betaaldatum|stichtag",
    "exposure": r"premi|\bprem\b|prae?mie|exposure|exposition|\bprimes?\b|\bprimas?\b|beitra"
    r"|\b[ng]?[ew]p\b|earned",
    "valuation": r"valuation|\beval|\bas (of|at)\b|statement|stichtag|snapshot",
    "other measure": r"count|\bcnt|anzahl|ratio|%|outstanding|reserve|deductible|excess"
    r"|payee|limit",
    "amount": r"paid|pay|incur|amount|\bamt\b|value|loss|cumul|increm|betrag|zahlung|montant"
    r"|import|bedrag|valor",
    "identifier": r"\b(id|no|nr|num|number|code|ref|key|index|row)\b|#|^(claim|policy)$"
    r"|code$|nummer",
    "total": r"^[\s*(]*(grand |sub)?(total\w*|totaal|totaux|sum|summe|summa|somme|suma|soma|som"
    r"|gesamt\w*|insgesamt|razem|итого|合計|合计)\b|\btotal\W*$"
    r"|^all( (year|line|origin|segment)s)?$",
    "derived": r"factor|faktor|facteur|ratio\b|ratios|\b[lc]df|\blink|age.to.age|\bata\b|average"
    r"|\bavg\b|\bmean\b|select|\bult\b|ultimate|ibnr|reserve|latest|diagonal|\btail\b",
    "cumulative": r"(?<!non )(?<!not )(?<!nicht )\b(a?c?cum|kum|acum)(ul\w*|\b|paid|loss|inc)"
    r"|to date|\bitd\b|running|\bas (of|at)$",
    "incremental": r"\bin[ck]r(em\w*|\b)|(non|not|nicht) [ck]um|zuwachs|decumul",
    "paid": r"(?<!un)paid|payment|zahlung|bezahlt|\bpayes?\b|paiement|reglement|\bpag(o|ad|at|am)"
    r"|betaal",
    "incurred": r"incur|reported|aufwand|aufwendung|\bcharges?\b|encouru",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _WORDS.items()}


def says(text: object, meaning: str) -> bool:
    """Whether a text has one of the words for a meaning."""
    return bool(_PATTERNS[meaning].search(re.sub(r"[\s_.\-]+", " ", fold(text))))


def which(texts: list[str], *meanings: str) -> str | None:
    """The meaning in the first text that has exactly one of them."""
    for text in texts:
        if len(found := [meaning for meaning in meanings if says(text, meaning)]) == 1:
            return found[0]
    return None


def same(name: object, other: object) -> bool:
    """Whether two names differ at most in case, accents and spacing."""
    return re.sub(r"[\s_]", "", fold(name)) == re.sub(r"[\s_]", "", fold(other))
