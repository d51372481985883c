"""The headers and codes that administrators usually write. Case, accents, spacing and punctuation are ignored."""

import re
import unicodedata


def without_accents(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def compact(text: str) -> str:
    return re.sub(r"[\W_]+", "", without_accents(text)).casefold()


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

# Left out as unsafe: "expired", "terminated" and "exited" can mean dead, and "L" and "C" either live or gone.
_STATUSES = {
    "dead": "dead,D,died,death,deceased,decd,décédé,décédée,décès,DCD,mort",
    "alive": "alive,A,active,in force,IF,in payment,live,living,current,vivant,vivante,en vie,en cours,en service,"
    "actif",
    "ceased": "ceased,lapsed,lapse,transferred,transferred out,transfer,transfer out,surrendered,surrender,commuted,"
    "withdrawn,cancelled,canceled,matured,résilié,résiliée,racheté,rachat,transféré",
}
_GENDERS = {"M": "M,male,man,H,homme,masculin", "F": "F,female,woman,W,femme,féminin"}
STATUSES, GENDERS = (
    {code: meaning for meaning, codes in each.items() for code in _words(codes)} for each in (_STATUSES, _GENDERS)
)
