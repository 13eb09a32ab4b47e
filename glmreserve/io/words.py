"""The words by which titles and headings give away their meaning, in several languages."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from ..triangle.periods import fold

_PERIOD = r"(date|dt|year|yr|quarter|qtr|month|period)s?"
_WORDS = {
    # What a column is for
    "origin": r"origi|orige|accident|\bacc\b|\b(ay|aq|uy|uwy?|py|yoa|dol)\b|underwrit|cohort|occur"
    rf"|incident|\b(loss|claim|event|injury|policy|treaty|incurred|incurral|service) ?{_PERIOD}"
    rf"|of (loss|service)|damage|\b{_PERIOD} incurred|anfall|schaden?(jahr|jaar|datum|tag|quartal)"
    r"|zeichnung|survenance|sinistr[eo]|ocurren|ocorren|siniestro|accadi|avvenimento|generazione"
    r"|ongeval|skade",
    "dev": r"\bdev|\blag\b|\bage\b|delay|duration|maturity|valuation|\beval|calendar|statement"
    r"|\bas (of|at)\b|\b(pay|paid|trans|txn|settle|book|post|accounting|movement)\w* ?(date|dt|on"
    r"|year|month|quarter|period)|of (payment|transaction)|abwickl|entwickl|buchung|kalender"
    r"|zahl\w*(datum|tag|jahr)|deroulement|paiement|reglement|desarrollo|desenvolv|de pago|sviluppo"
    r"|pagamento|ontwikkel|afwikkel|betaaldatum|stichtag|snapshot|inventaire|peildatum",
    "valuation": r"valuation|\beval|\bas (of|at)\b|statement|stichtag|snapshot|inventaire|arrete"
    r"|valora[cz]|valutazione|peildatum|bewertung|extract|\b(year|quarter|month|period) end",
    "event": r"\breport|notif|advis|\b(re)?open|\bclos(e|ed|ing|ure)\b|finali[sz]|received|regist"
    r"|\blast\b|\blatest\b|lodge|meld|declar|denunc|aviso|ouverture|cloture|cierre|chiusura|letzte",
    "exposure": r"premi|\bprem\b|prae?mie|exposure|exposition|\bprimes?\b|\bprimas?\b|beitra"
    r"|\b[ng]?[ew]p\b|earned",
    "identifier": r"\b(id|no|nr|num|number|code|ref|reference|key|index|row)\b|#|^(claim|policy)$"
    r"|code$|nummer|numero",
    "claim": r"claim|\bclm|schade|sinist|siniest|dossier|\bfile\b|\bcase\b|skade|szkod",
    "quarter": r"quart|\bqtr|\b[ad]?q\b|trim|kwartaal|kvartal",
    "half": r"half|semest|halbj",
    "month": r"month|\bmth|monat|\bmois\b|\bmese?\b|maand",
    "amount": r"paid|pay|incur|amount|\bamt\b|value|loss|cumul|increm|betrag|zahlung|montant"
    r"|import|bedrag|valor",
    "term": r"deductible|excess|payee|limit|insured|\brate\b|share|%|ratio\b",
    "currency": r"currenc|\bccy\b|\bcurr?\b|wae?hrung|devise|monnaie|moneda|moeda|divisa|valuta"
    r"|waluta|denomination",
    "currency name": r"^(\w+ )?(euros?|dollars?|pounds?|sterling|yen|francs?|franken|kron[ae]r?"
    r"|kronor|zloty|forint|yuan|rupees?|pesos?|rand)$",
    "kind": r"\b(type?|kind|art|nature|tipo|soort|category|measure|metric|variable|basis|item"
    r"|movement|transaction|trans|txn)\b|(buchungs|bewegungs|zahlungs|transaktions)(art|typ)"
    r"|^code$|revers(ed|al)|\bvoid|cancel|delete|storn|annul|duplicate"
    r"|debit|credit|\bdr ?/ ?cr\b",
    "converted": r"(reporting|base|functional|home|group|ledger) (currency|ccy)|converted"
    r"|equivalent|hauswae?hrung|umgerechnet|converti",
    "description": r"\b(claim|loss|policy|business|product|cover\w*|injury|vehicle|risk) (type"
    r"|kind|category)|type of (claim|loss|business)|\bline\b|\blob\b|class|segment|region|cause"
    r"|peril|status|\bstate\b|statut|estado|stato|payee|method|handler|adjuster|user|branch|sparte"
    r"|note|comment|\bcover|claimant|country|office|\bbank|channel|approv|authori[sz]",
    "segment": r"\bline\b|\blob\b|class|segment|portfolio|product|company|entity|sparte|branche"
    r"|\bramo\b",
    "status": r"status|\bstate\b|statut|estado|stato\b|\bopen|\bclosed",
    # What a row is
    "total": r"^[\s*(]*(grand |sub)?(total\w*|totaal|totaux|sum|summe|summa|somme|suma|soma|som"
    r"|gesamt\w*|insgesamt|razem|итого|合計|合计)\b|\b(total|ergebnis|totaal|totale)\W*$"
    r"|^all( (year|line|origin|segment)s)?$",
    "write-off": r"total (loss|theft)$|totalschaden|total (\S+ ){0,2}disab",  # no sum
    "prior": r"\bprior|earlier|\bbefore\b|\bolder\b|previous|\b(up to|until) \d"
    r"|\bpre ?\d|^[<≤]\D{0,5}\d"
    r"|vorjahre|\b(vor|bis|avant|antes de|voor|ante) \d|fru?e?her|\ba?e?lter\b|anterior|anterieur"
    r"|preceden|eerder|ouder|\d ?(&|and|et|y|e) ?(ante?|prec|prev)\b",
    "later": r"\blater\b|\bafter\b|spae?ter|danach|\bapres\b|plus tard|despues|\bdopo\b|depois",
    "derived": r"factor|faktor|facteur|ratio\b|ratios|\b[lc]df|\blink|age.to.age|\bata\b|average"
    r"|\bavg\b|\bmean\b|select|\bult\b|ultimate|ibnr|reserve|latest|diagonal|\btail\b",
    "projected": r"project|forecast|predict|completed|\w future\b|\bfuture \w|prognos|projet"
    r"|proyec|proiett|hochgerechnet|fitted|^(budget|plan|estimated?|expected)$",
    "view": r"\bgross\b|\bnet\b|brutto|netto|\bbrut|\bnet[ao]\b|ceded|reinsur|\bri\b|cession"
    r"|^(grand )?(total|gesamt|totaal|totale)$|^all( (line|class|segment|type)e?s)?$"
    r"|^(void|cancel+ed|rejected|storn|annule)",
    "cost": r"indemn|expense|\bfees?\b|legal|medical|\ba?lae\b|\bloss\b|\bcosts?\b|partial|final"
    r"|interim|settlement|kosten|frais|gastos|spese|entschad",
    # What the amounts are
    "cumulative": r"(?<!non )(?<!not )(?<!nicht )\b(a?c?cum|kum|acum)(ul\w*|\b|paid|loss|inc)"
    r"|to date|so far|\b[il]td\b|\bptd\b|running|\bas (of|at)$|bisher|a ce jour|a la fecha",
    "incremental": r"\bin[ck]r(em\w*|\b)|(non|not|nicht) [ck]um|zuwachs|decumul"
    r"|\b(in|during) (the )?(period|year|quarter|month)\b",
    "movement": r"change|movement|\bmvt\b|adjust|increase|decrease|release|reduction|delta"
    r"|ae?nderung|bewegung|variation|variaci|variaz|mouvement|mutatie",
    "summed": r"total|gesamt|totaal|balance|saldo|\bstand\b",
    "paid": r"(?<!un)paid|payment|zahlung|[bg]ezahlt|\bpayes?\b|paiement|reglement|\bregles?\b"
    r"|\bpag(o|ad|at|am)|betaal|betaling|betalt|wyplat",
    "incurred": r"incur|reported|aufwand|aufwendung|\bcharges?\b|encouru|schadelast"
    r"|estimate of (\w+ )?(cumulative|ultimate)",
    "case": r"case (reserve|estimate|change|movement)|outstanding|\bo/?s\b|\bo s\b|\boslr\b"
    r"|\brbns\b|unpaid|\bocr\b|^case$|einzel\w*stellung|\bpsap\b|pendiente|einzel\w*reserve"
    r"|dossier.dossier",
    "reserve": r"reserv[ea](s|\b|n?ae?nderung|mutatie)|\briserv|\bprovisi|voorziening|^estimates?\b"
    r"|rue?ckstellung|reserven\b",
    "report": r"review|analysis|\breport\b|study|valuation|liabilit|calculation|model|method"
    r"|ladder",
    "count": r"\bcounts?\b|\bcnt|anzahl|\b(number|no|num|nr|n) (of )?(\w+ )?claims|claims? numbers"
    r"|\bnombres?\b|\bnb\b|numero d[ei] (siniestros|sinistri|sinistros)|aantal|\banta[l]+\b"
    r"|frequency|\b(number|no) (of )?(reported|closed|settled|open)|# ?(of )?claims|stue?ckzahl"
    r"|\((numbers?|no|#) ?\)",
    "closed": r"closed|settled|finali[sz]|geschlossen|erledigt|\bclos\b|cerrad|chius|gesloten",
    "open": r"\bopen|\bnil\b|outstanding|polic|offen|ouvert|paid|payment",
    "factors": r"factor|faktor|facteur|fattor|\b[lc]dfs?\b|\blink|age.to.age|\bata\b|coefficient"
    r"|development ratio",
    "loss ratio": r"loss ratio|claims? ratio|\b[upi]?lr\b|schadenquote|\bs/p\b|siniestralidad"
    r"|sinistralit|(%|percent\w*|share|ratio) (of|to) (\w+ )?premium",
    "recovery": r"recover|salvage|subrog|recours|regress|recobro|recuper|verhaal|refund",
    "other": r"\bibne?r\b|but not reported|\bbulk|average|\bavg\b|severity|per claim|residual"
    r"|(%|percent\w*) of ult|pattern|paid.to.incurred|^(selected |projected )?ultimates?$"
    r"|opening (\w+ )?(reserve|outstanding|o/?s\b)|(reserves?|outstanding) (brought forward|b/f)",
    # What two measures must agree in
    "with ibnr": r"(\b(incl\w*|inkl\w*|and|plus|with)|[+&]) ?ibnr",
    "gross": r"\bgross\b|brutto|\bbrut|\blord[oi]\b",
    "net": r"\bnets?\b(?! of (recover|salvage|subrog|deduct))|netto|\bnet[ao]s?\b",
    "ceded": r"ceded|cession|zediert|cedid",
    "thousands": r"thousand|(?<![\d,])000s?\b|\bk ?(eur|usd|gbp|chf|[$€£])|[$€£] ?k\b|\btsd\b"
    r"|tausend|\bteur\b|millier|\bmiles\b|migliaia|duizend",
    "millions": r"million|\bmio\b|\bmn\b|\bm ?(eur|usd|gbp|chf|[$€£])|([$€£]|eur|usd|gbp|chf) ?m\b"
    r"|millones|milioni|miljoen",
    "motor": r"motor|\bauto|\bkfz\b|kraftfahrt|\bmtpl\b",
    "property": r"property|\bhome|household|\bfire\b|\bsach\b|feuer|incendi|habitation|hogar",
    "liability": r"(general|public|employers?'?|products?) liability|^liability(?! for)|casualty"
    r"|haftpflicht",
    "marine": r"marine|cargo|aviation|transport",
    "workers": r"workers|\bwk ?comp|\bwc\b",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _WORDS.items()}
# Phrases that hold a measure's word without naming the amounts.
_ASIDES = re.compile(
    rf"\b(incurred|reported|payment|paid) {_PERIOD}\b|\b{_PERIOD} (of payment|incurred|reported)"
    r"|were incurred|incurral|by incurred( and paid)?"
    r"|\b(net of|gross of|excl\w*|incl\w*|before|after|without|less) [^,;()]*"
)
_PAID_AND_CASE = re.compile(r"\+|&|\b(plus|and|incl\w*|und|et|y|e|en)\b")

MONEY = ("paid", "incurred", None)
COUNTS = ("reported_count", "closed_count", "count")
VIEWS = ("gross", "net", "ceded")
SCALES = ("thousands", "millions")
LINES = ("motor", "property", "liability", "marine", "workers")


@lru_cache(maxsize=20_000)
def _plain(text: str) -> str:
    return re.sub(r"[\s_.\-]+", " ", fold(text))


def says(text: object, meaning: str) -> bool:
    """Whether a text has one of the words for a meaning."""
    return bool(_PATTERNS[meaning].search(_plain(str(text))))


def which(texts: Iterable[str], *meanings: str) -> str | None:
    """The meaning in the first text that has exactly one of them."""
    for text in texts:
        if len(found := [meaning for meaning in meanings if says(text, meaning)]) == 1:
            return found[0]
    return None


def measure_of(text: str, is_heading: bool = False) -> str | None:
    """What a title says that the amounts are, if it does.

    That is one of `MONEY` or `COUNTS`, or "case", "premium", "factors", "recovery" or "other".
    A bare "reserve" means case reserves in a heading, but is in the title of any reserving file.
    """
    if says(text, "paid") and (says(text, "case") or says(text, "reserve")):
        is_sum = _PAID_AND_CASE.search(_plain(text)) and not says(text, "report")
        if is_sum and not says(text, "count"):
            return "incurred"
        if is_heading and says(text, "movement") and not says(text, "count"):
            return "case"  # as in "Reserve release on payment"
    text = _ASIDES.sub(" ", _plain(text)).strip()
    if says(text, "count") and not says(text, "other") and (is_heading or "polic" not in text):
        if says(text, "open"):
            return "count"
        return "closed_count" if says(text, "closed") else "reported_count"
    if named := which([text], "factors") or which([text], "other") or which([text], "recovery"):
        return named
    is_bare = says(text, "reserve") and (is_heading or len(text.split()) == 1)
    is_case = (says(text, "case") or is_bare) and not says(text, "report")
    if is_case and not says(text, "paid") and "incur" not in text:
        return "case"
    if says(text, "paid") or says(text, "incurred"):
        return which([text], "paid", "incurred")
    is_premium = says(text, "exposure") and not says(text, "loss ratio")
    return "premium" if is_premium and not says(text, "claim") else None


def without_measure(text: str) -> str:
    """What is left of a title without its measure: "Motor" of "Motor, cumulative paid claims"."""
    general = r"claims?|loss(es)?|triangles?|amounts?|data|numbers?|of|sheet\d*|tabelle\d*|feuil\d*"
    meanings = ("paid", "incurred", "case", "reserve", "count", "closed", "exposure", "cumulative")
    kept = [
        word
        for word in re.findall(r"[^\W_]+", text)
        if not re.fullmatch(general, fold(word))
        and not any(says(word, meaning) for meaning in (*meanings, "incremental"))
    ]
    return " ".join(kept)


def same(name: object, other: object) -> bool:
    """Whether two names differ at most in case, accents and spacing."""
    return re.sub(r"[\s_]", "", fold(name)) == re.sub(r"[\s_]", "", fold(other))
