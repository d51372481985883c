"""The headers, codes, months and units that administrators usually write. Case, accents and punctuation are ignored."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Container
from functools import cache

# A remark that says only the currency or the form. "Pension (monthly)" gives way to a column of yearly pensions.
_REMARK = re.compile(r"[(\[]\s*([£$€]|gbp|eur|usd|cad|p\.?a\.?|annual|[mfh]/[mfh]|[dmyja/.-]{6,}|\s)+[)\]]\s*$", re.I)
_LONGEST_HEADER = 60

# Croatian is left out: its listopad is October, where the Polish and Czech one is November.
_LANGUAGES = ("fr", "de", "de_AT", "nl", "es", "it", "pt", "sv", "da", "nb", "fi", "pl", "cs", "hu", "ro")

_MULTIPLES = {"000": 1000, "000s": 1000, "k": 1000, "thousands": 1000, "pence": 0.01, "cents": 0.01}
_OTHER_WORDS_OF_A_UNIT = re.compile(
    r"(gbp|eur|usd|cad|aud|chf|pounds|euros|dollars|in|gross|amount|pension|paid|payable|" + "|".join(_MULTIPLES) + ")*"
)
_NOTE_ON_AMOUNTS = re.compile(r"\b(amounts|pensions|figures)\b.*\b(are|per|shown|in)\b", re.IGNORECASE)
_MOST_WORDS = 4  # in the name of a period, as in "every four weeks"


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def compact(text: str) -> str:
    return re.sub(r"[\W_]+", "", without_accents(text)).casefold()


def header_key(header: str) -> str:
    return compact(_REMARK.sub("", header))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(compact, text.split(",")))


def _numbered(stems: str) -> str:
    return ",".join(
        stem + ending
        for stem in stems.split(",")
        for ending in ("id", "no", "nbr", "num", "number", "ref", "reference")
    )


def _dated(stems: str) -> str:
    return ",".join(
        form.format(stem) for stem in stems.split(",") for form in ("{} date", "{} dt", "date {}", "date of {}")
    )


class _Phrases(Container[str]):
    """Headers of one key word, with any of some other words around it; and some `whole` ones."""

    def __init__(self, keys: str, others: str, whole: str = "", needs: str = "") -> None:
        key, other = ("|".join(sorted(_words(each), key=len, reverse=True)) for each in (keys, others))
        self._pattern = re.compile(f"(?=.*(?:{needs}))(?:{other})*(?:{key})(?:{other})*")
        self._whole = _words(whole) - {""}

    def __contains__(self, key: object) -> bool:
        return key in self._whole or (len(str(key)) <= _LONGEST_HEADER and bool(self._pattern.fullmatch(str(key))))


_WHOSE = "of,the,member,member's,pensioner,pensioner's,annuitant,annuitant's"


def _date_phrases(keys: str, whole: str, others: str = "") -> _Phrases:
    """They must say that they are dates: a column headed "Retired" or "Died" may hold yes and no."""
    return _Phrases(keys, f"{_WHOSE},date,dt,on,actual{others}", whole, needs="date|dt|[dn]on$|dob|dod")


USUAL_HEADERS = {
    "policy_id": _words(
        _numbered("policy,pol,contract,annuity,benefit")
        + ",numéro de police,n° police,numéro de contrat,n° contrat,id contrat"
    ),
    "client_id": _words(
        _numbered("client,member,customer,person,life,pensioner,annuitant")
        + ",numéro client,id client,numéro assuré,id assuré,matricule"
    ),
    "national_id": _words(
        "national id,NINO,NI,NI no,NI number,national insurance no,national insurance number,SSN,SIN,"
        "social security number,NIR,numéro de sécurité sociale"
    ),
    "date_of_birth": _words(
        _dated("birth") + ",DOB,birthday,born,date de naissance,date naissance,naissance,Geburtsdatum"
    ),
    "commencement_date": _words(
        _dated("commencement,entry,start,inception,retirement,pension start,annuity start,policy start,vesting")
        + ",commencement,commenced,date commenced,date retired,date d'entrée,date entrée,date d'effet,date effet,"
        "date de début,date début"
    ),
    "end_date": _words(
        _dated("end,exit,cessation,termination,cease,leaving,policy end")
        + ",date ceased,date de sortie,date sortie,date de fin,date fin"
    ),
    "date_of_death": _words(
        _dated("death") + ",DOD,date died,deceased date,date de décès,date du décès,date décès,Sterbedatum"
    ),
    "notification_date": _words(
        _dated("notification,notified,reported,death notified,death notification") + ",date de déclaration"
    ),
    "suspension_date": _words(_dated("suspension,suspended,suspense") + ",date de suspension"),
    "status": _words(
        "status code,policy status,member status,exit status,exit reason,exit type,exit cause,reason for exit,"
        "mode of exit,cause of exit,statut,motif de sortie,motif sortie,cause de sortie"
    ),
    "gender": _words("sex,sex code,gender code,sexe,Geschlecht"),
    "amount": _words(
        "pension,annual pension,pension amount,pension pa,annual pension amount,annuity,annual annuity,annuity amount,"
        "annual amount,amount pa,benefit amount,annual benefit,montant,montant annuel,rente,rente annuelle,"
        "montant de la rente"
    ),
    "surname": _words("last name,family name,nom,nom de famille"),
    "forename": _words("forenames,first name,first names,given name,given names,prénom,prénoms"),
    "postcode": _words("postal code,zip,zip code,code postal"),
}
# Taken only where no header above is found.
LOOSE_HEADERS = {
    "policy_id": _words("policy,id,ref,reference"),
    "client_id": _words("client,member"),
    "commencement_date": _words("start,entry,effective date"),
    "end_date": _words("end,exit"),
    "status": _words("état,situation"),
    "surname": _words("name"),
    "forename": _words("initial,initials"),
}
_PENSION = ",pension,annuity,policy,benefit,payment"
# Taken last, so that they never displace a header above.
WORDED_HEADERS = {
    "client_id": _Phrases("membership", "scheme,no,number,ref,reference,id", needs="no$|number|ref|id$"),
    "date_of_birth": _date_phrases("birth,born,DOB", "geboortedatum,fecha de nacimiento,data di nascita"),
    "commencement_date": _date_phrases(
        "commenced,commencement,start,started,began,retired,retirement,vested,vesting,inception,first paid,"
        "first payment,came into payment,into payment",
        "DOC,DOR,pension commenced,pension start,pension started,in payment from,date de liquidation,Rentenbeginn,"
        "ingangsdatum,fecha de inicio,data di decorrenza",
        _PENSION,
    ),
    "end_date": _date_phrases(
        "ceased,cease,cessation,end,ended,exit,stopped,terminated,termination",
        "pension ceased,pension end,Rentenende,einddatum",
        _PENSION,
    ),
    "date_of_death": _date_phrases(
        "death,died,deceased,DOD", "Todesdatum,overlijdensdatum,fecha de fallecimiento,data di decesso"
    ),
    "notification_date": _date_phrases("notified,notification,reported,advised", "", ",death"),
    "suspension_date": _date_phrases(
        "suspended,suspension", "suspended from,suspended since", f"{_PENSION},payments,start,effective"
    ),
    "status": _Phrases("status", f"{_WHOSE}{_PENSION},current,life,exit,code"),
    "gender": _Phrases("sex,gender", f"{_WHOSE},code", "M/F,geslacht,sexo,sesso"),
    "amount": _Phrases(
        "pension,annuity",
        f"{_WHOSE},total,current,gross,annual,yearly,pa,per annum,per year,amount,in payment,gbp,eur,at death,at exit,"
        "at date of death",
        "Jahresrente,rente totale",
    ),
}
_OF_A_PAYMENT = f"{_WHOSE}{_PENSION},payments,pay,instalment,instalments,installment,code,de paiement"
_OF_A_FLAG = f"{_WHOSE},is,has,flag,indicator,ind,marker,status,code,y/n,yes/no"
TERM_HEADERS = {
    "frequency": _Phrases(
        "frequency,freq,periodicity,périodicité,fréquence",
        _OF_A_PAYMENT,
        "payment period,pay period,payment interval,pay cycle,payment cycle,payments per year,payments a year,"
        "payments pa,instalments per year,Zahlweise,fractionnement",
    ),
    "member_type": _Phrases(
        "member,membership,pensioner,beneficiary,payee,participant",
        "type,category,of,code",
        "type de bénéficiaire",
        needs="type|category",
    ),
    "escalation": _Phrases(
        "escalation,esc,indexation,increase,increases,COLA,revalorisation",
        f"{_PENSION},rate,of,annual,yearly,pa,per annum,fixed,in payment,pct,percent,percentage,type,code,basis,"
        "taux de",
    ),
    "deceased": _Phrases(
        "deceased,dead,died,death,décédé,décès,verstorben,alive,living", f"{_OF_A_FLAG},notified,reported,advised"
    ),
    "suspended": _Phrases("suspended,suspension,suspendu,suspendue", f"{_OF_A_FLAG}{_PENSION},payments"),
}
_OF_A_TYPE = "s,member,pension,benefit,retirement,adult"
_MEMBER_TYPES = {
    "child": _Phrases("child,children,orphan,enfant,orphelin,Waise", f"{_OF_A_TYPE},dependant,dependent,allowance"),
    "deferred": _Phrases(
        "deferred,preserved,frozen,paid up,différé", f"{_OF_A_TYPE},pensioner,vested", "terminated vested,in deferment"
    ),
    "dependant": _Phrases(
        "dependant,dependent,spouse,widow,widower,survivor,partner,beneficiary,reversionary,conjoint,réversion",
        f"{_OF_A_TYPE},surviving,civil,widower,er,pensioner,in payment",
    ),
    "pensioner": _Phrases(
        "pensioner,retired,retiree,annuitant,in payment,ill health,retraité,rentier,Rentner",
        f"{_OF_A_TYPE},normal,early,late,current,active,own right",
        "member,main member,own,own right,first life,retirement,normal,early,late,normal retirement,early retirement,"
        "late retirement",
    ),
    "active": _Phrases("active,contributing,contributor,in service,actif", f"{_OF_A_TYPE},employee"),
}


def member_type_of(code: str) -> str | None:
    return next((name for name, codes in _MEMBER_TYPES.items() if compact(code) in codes), None)


def type_flagged(header: str) -> tuple[str, str] | None:
    """Return the types that yes and no stand for under a header such as "Deferred?" or "In payment"."""
    key = re.sub(r"^is|(flag|indicator|ind|yn)$", "", compact(header))
    if key == "inpayment":
        return "pensioner", "deferred"
    return (found, "pensioner") if (found := member_type_of(key)) == "deferred" else None


YES = _words("Y,yes,true,T,1,X,oui,O,J,ja")
NO = _words("N,no,false,F,0,non,nein,na,none,null") | {""}
NO_INCREASE = _words("level,nil,none,no,N,zero,flat,na,no increase,no increases,non increasing,non escalating") | {""}

# The name of a sheet or file says what its records are, where they have no status.
_LISTS = {
    "dead": _words("dead,death,deaths,deceased,died,décès,décédés,Todesfälle,Verstorbene"),
    "ceased": _words("ceased,cessations,leavers,transfers,transferred,commutations,commuted,surrenders,lapses"),
    "alive": _words("alive,live,living,current,active,inforce,force,payment,vivants"),
    "suspended": _words("suspended,suspensions,suspendus"),
}
_LISTS_OF_PEOPLE = _words("pensioners,members,annuitants,dependants,spouses")


def type_in_name(name: str) -> str | None:
    """Return the type of a sheet or file that is called just "Deferreds" or "Children", perhaps with a date."""
    found = member_type_of(re.sub(r"\d|\.\w+$", "", name))
    return found if found in ("deferred", "child") else None


def status_in_name(name: str) -> str | None:
    words = set(map(compact, re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+", name)))
    found = [status for status, own in _LISTS.items() if words & own] or ["alive"] * bool(words & _LISTS_OF_PEOPLE)
    return found[0] if len(found) == 1 else None


# Left out as unsafe: "expired", "terminated" and "exited" can mean dead, and "L" and "C" either live or gone.
_STATUSES = {
    "dead": "dead,D,died,death,deceased,decd,décédé,décédée,décès,DCD,mort",
    "alive": "alive,A,active,in force,IF,in payment,live,living,current,vivant,vivante,en vie,en cours,en service,"
    "actif",
    "ceased": "ceased,lapsed,lapse,transferred,transferred out,transfer,transfer out,surrendered,surrender,commuted,"
    "withdrawn,cancelled,canceled,matured,résilié,résiliée,racheté,rachat,transféré",
    "suspended": "suspended,suspension,suspend,susp,in suspense,payment suspended,payments suspended,pension suspended,"
    "suspended pension,suspended pensioner,pensioner suspended,suspendu,suspendue",
}
_GENDERS = {"M": "M,male,man,H,homme,masculin", "F": "F,female,woman,W,femme,féminin"}
STATUSES, GENDERS = (
    {code: meaning for meaning, codes in each.items() for code in _words(codes)} for each in (_STATUSES, _GENDERS)
)

# Any of these may name a period or a multiple besides, as in "Monthly pension (£)".
AMOUNTS_WITH_UNITS = _Phrases(
    "pension,annuity,amount,benefit,payment,instalment,installment,rente,montant",
    f"{_WHOSE},pension,annuity,amount,benefit,payment,total,current,gross,paid,payable,in payment,in,gbp,eur,usd,brute",
    "Monatsrente,Wochenrente,mensualité",
)
_PERIODS = {
    1: "annual,annually,annualised,annualized,yearly,pa,per annum,per year,a year,annuel,annuelle,par an,jährlich,"
    "Jahresrente",
    2: "half yearly,semi annual,semi annually,biannual,biannually,six monthly,6 monthly,per half year,twice a year,"
    "twice yearly,every six months,every 6 months,semestriel,semestrielle,halbjährlich",
    4: "quarterly,per quarter,a quarter,qtrly,qtly,per qtr,pq,three monthly,3 monthly,every three months,"
    "every 3 months,trimestriel,trimestrielle,par trimestre,vierteljährlich",
    12: "monthly,per month,a month,per calendar month,mthly,per mth,pm,pcm,mensuel,mensuelle,mensualité,par mois,"
    "monatlich,Monatsrente",
    13: "four weekly,4 weekly,lunar,lunar monthly,per lunar month,every four weeks,every 4 weeks,per 4 weeks",
    24: "semi monthly,twice monthly,twice a month",
    26: "fortnightly,per fortnight,a fortnight,biweekly,two weekly,2 weekly,every two weeks,every 2 weeks",
    52: "weekly,per week,a week,wkly,pw,hebdomadaire,wöchentlich,Wochenrente",
}
_PERIODS_ALONE = {1: "year,annum,yr", 2: "half year", 4: "quarter,qtr", 12: "month,mth", 26: "fortnight", 52: "week,wk"}
PAYMENTS_A_YEAR = {
    code: float(count) for each in (_PERIODS, _PERIODS_ALONE) for count, codes in each.items() for code in _words(codes)
}


def month_number(name: str, as_listed: bool = False) -> int:
    """Return 0 if the name is no month's, or could be more than one's. `as_listed` allows no made-up abbreviation."""
    key = compact(name)
    if (months := _names(("en",)).get(key) or _names(_LANGUAGES).get(key, set())) or as_listed:
        return min(months) if len(months) == 1 else 0
    # Systems make up their own abbreviations: by cutting the name short, or as in Mrz by dropping its vowels.
    months = {
        month
        for full, own in _names(("en", *_LANGUAGES)).items()
        if len(key) >= 3 and (full.startswith(key) or re.sub("[aeiou]", "", full) == key)
        for month in own
    }
    return min(months) if len(months) == 1 else 0


@cache
def _names(languages: tuple[str, ...]) -> dict[str, set[int]]:
    from babel.dates import get_month_names

    names = defaultdict(set)
    for language in languages:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for month, name in get_month_names(width, context, language).items():
                    names[compact(name)].add(month)
    return dict(names)


def _unit_words(text: str) -> list[str]:
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", without_accents(text[:200]))]


def _period_and_rest(text: str) -> tuple[float | None, list[str]]:
    """The longest run of words wins, so that "half yearly" is not yearly."""
    words = _unit_words(text)
    for length in range(_MOST_WORDS, 0, -1):
        for first in range(len(words) - length + 1):
            if payments := PAYMENTS_A_YEAR.get("".join(words[first : first + length])):
                return payments, words[:first] + words[first + length :]
    return None, words


def payments_a_year(text: str) -> float | None:
    """Return how many of the periods that the text names make a year. "Annual pension, paid monthly" is yearly."""
    payments, rest = _period_and_rest(text)
    if payments and _period_and_rest(" ".join(rest))[0]:
        return _period_and_rest(re.split(r"(?i)paid|payable|[,(]", text)[0])[0] or payments
    return payments


def multiple_of(text: str) -> float:
    return next((_MULTIPLES[word] for word in _unit_words(text) if word in _MULTIPLES), 1)


def without_unit(header: str) -> str:
    """Return the header's key, with no period or multiple."""
    return compact("".join(word for word in _period_and_rest(header)[1] if word not in _MULTIPLES))


def is_unit(cell: str) -> bool:
    payments, rest = _period_and_rest(cell)
    has_multiple = multiple_of(cell) != 1 and not re.fullmatch(r"[\d\s.,]+|[kK]", cell.strip())
    return bool((payments or has_multiple) and _OTHER_WORDS_OF_A_UNIT.fullmatch("".join(rest)))


def is_note_on_amounts(cell: str) -> bool:
    """As in "All amounts are per month". A title such as "Monthly pension extract" is not one."""
    return bool(_NOTE_ON_AMOUNTS.search(cell[:200]) and (payments_a_year(cell) or multiple_of(cell) != 1))
