"""What the words of headers, titles and file names say, in the languages of the meter portals.

Patterns apply to `plain` text: lower case, without accents and units, and with single spaces between words.
"""

import re
import unicodedata
from functools import lru_cache

from pyomo_sharing.files.tables.units import without_units

# TAKEN and FED are measured at the grid connection. USED and MADE may be measured behind it.
TAKEN, USED, FED, MADE, NET, NET_FED = "taken", "used", "fed", "made", "net", "net fed"
INWARD, OUTWARD = (TAKEN, USED, NET), (FED, MADE)
UNSURE = "unsure"  # a word whose sense depends on who says it


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words, any of which may match. `*` stands for more letters, and `_` for a space."""
    options = (word.replace("*", "[a-z]*").replace("_", " ") for word in pattern.split())
    return re.compile(rf"(?<![a-z0-9.])(?:{'|'.join(options)})(?![a-z0-9.])")


_OBIS = r"\.(?:[5689]|29)\.\d+"
_DIRECTIONS = {  # in this order, each taking its words out of the text
    FED: _words(
        rf"""export(?:s|ed|ation|ee?s?|ad[ao]|acion)? (?:feed|fed)_?in(?:to)? to_(?:the_)?grid grid_return
        returned inje[ck]t* in[yj]ec* surplus sold sell(?:ing)? *einspeis* eingespeist* ruck(?:liefer|speis)*
        rueck(?:liefer|speis)* *uberschuss* *ueberschuss* terug* invoeding vertid[ao]s? excedent* immess[aeo]
        immission[ei] cedut[ao] esporta* oddan[ae] inmatning
        (?:geleverde?_|levering_)?(?:aan|naar)_(?:het_)?net (?:ins|in_das|an_das|ans|zum)_netz
        (?:grid_)?feed sent(?:_back)? ^(?:energy_|power_|grid_)?out(?:going|bound|flow)?$ ^as$
        (?:vers_le|au|sur_le)_reseau a_la_red (?:in|alla|verso_la)_rete
        2{_OBIS} aminus"""
    ),
    TAKEN: _words(
        rf"""import(?:s|ed|ation|ee?s?|ad[ao]|acion|at[ao])? off_?take from_(?:the_)?grid grid_consumption
        purchased? bought buy(?:ing)? taken drawn withdraw* *bezug(?:s(?!zeit)*)? bezogen* *entnahme* afname*
        afgenomen soutir* prelev* preliev[oi] pobran[ae] pobor 1{_OBIS} aplus
        draw ^ae$ (?:van|uit)_(?:het_)?net (?:aus_dem|vom)_netz du_reseau de_la_red dalla_rete"""
    ),
    MADE: _words(
        """produc(?:tion|ed|tie|cion|ida|ao) produ(?:ktion|ksjon|zione|ite?) prodott[ao]
        genera(?:tion|ted|cion|da) *erzeugung* erzeugt* *ertrag(?<!vertrag) opwek* opgewekt* yield renewable
        pv solar* photovolta* fotovolta* ^fv_totale?$ zonnepanelen gg"""
    ),
    USED: _words(
        """consum(?:ption|ed|o|os|i|ida|ata|ptie) consomm* conso usage used demand load *verbrauch* *verbruik*
        forbru[gk] forbrukning gc cl"""
    ),
    UNSURE: _words("lieferung geliefert* abgabe levering geleverde? delivered received supplied"),
}
_NET = _words("net netto nette neto saldo balance")
MEASURE = _words("*energ(?:y|ie|ia) power *leistung puissance potencia potenza vermogen")
_AMOUNT_OF = re.compile(r"(?:production|generation|export|feed.?in)[ _]?usage", re.IGNORECASE)
GRID = _words("grid netz* reseau rete")
SUN = _words("pv solar* photovolta* fotovolta* zonnepanelen")
TRANSFER = _words("exports? exported exportation imports? imported")  # also said of the file itself
CREATED = _words("generated generad[ao] erzeugt produced prodott[ao] produite?")  # likewise
TARIFF = _words(
    r"""day night (?:off_?|on_?|mid_?)?peak shoulder tag nacht dag dal piek normaal laag hoog ht nt hp hc
    (?:hoch|nieder|tag|nacht)tarif jour nuit pleines creuses punta llano valle [tfpl]_[1-6] gc cl controlled
    (?:tarif+|tarief|rate|fascia|phase)_[1-6abc] [12]\.8\.[1-9]"""
)
TOTAL = _words("(?:sub_?)?total(?:s|e|es)? totaal sum *summe somme suma somma gesamt* insgesamt")
SUMMARY = _words("average mean mittelwert durchschnitt moyenne gemiddelde? media max(?:imum)? min(?:imum)?")
REGISTER = _words(
    "z(?:a|ae)hlerst(?:a|ae)nd* meterstand* tellerstand* meter_readings? cumul* kumul* a[ck]umula* odometer"
)
PRICE = _words("prices? *preise? prix *prijs *prijzen precios? prezz[oi] pris")
OTHER_ENERGY = _words(  # not what flows through the connection, though it may come in kWh
    """reactiv[ea] reattiv[ao] reactief blind(?:leistung|energie|arbeit|strom|verbrauch)* inducti* capaciti*
    capacity apparente? gas(?:verbr*)? gaz water wasser batter(?:y|ie|ij|ia) eigendeckung* eigenverbrauch*
    restnetz* gemeinschaft(?:suberschuss|santeil)* self_consum* autocons* zelfverbruik
    direkt_?verbrauch* consumed_directly"""
)
OTHER_QUANTITY = _words(  # in a header without a unit of power or energy
    """costs? kosten cout coste costo importe betrag compensation charges voltage spannung spanning tension
    current frequency temp temperatur* soc irradia* post_?code zip plz duration dauer duree messintervall pas
    interval+(?:_?length|_?lange|_minutes)?$ resolution factor faktor multiplier latitude longitude"""
)
EXTREME = _words(r"max(?:imum|imale?)? (?<!\d_)min(?:imum|imale?)? *spitze piekvermogen")
CALENDAR = _words("year jahr annee jaar month monat mois maand week woche weekday wochentag index row nr no")
STATUS = _words(
    """*status* statut estado stato qualit* kwaliteit calidad flags? valid* remarks? comments? notes?
    bemerkung* kommentar opmerking* omschrijving metodo* estimated"""
)
NOTHING_USED = _words("no_consumption geen_verbruik kein_verbrauch (?:pas_de|aucune)_consommation")
NO_READING = _words(
    """missing invalid no_data fehl(?:t|end|erhaft)* ungultig* keine?_(?:daten|wert*) geen_gegevens ontbre*
    manquante? sin_datos mancante (?:un|not_)available no_readings? nicht_(?:verfugbar|vorhanden)
    niet_beschikbaar (?:in|non?_)disponible non_disponibile"""
)
ESTIMATED = _words("estim* geschat* ersatzwert* stimat[ao] substitut* interpol*")

# Columns of ids, from the one that best names a member to the one that names only a device.
MEMBER = _words(
    """members? users? customers? clients? cliente households? house home participant kunden?(?:nummer)?
    mitglied* teilnehmer* haushalt klant* lid deelnemer membre socio usuario utente name naam nom nombre
    nome"""
)
POINT = _words(
    """ean cups pod prm pdl mpan mprn nmi z(?:a|ae)hlpunkt* malo melo messlokation marktlokation messpunkt
    metering_point account site connection"""
)
METER = _words("meter(?:nummer)? z(?:a|ae)hler(?:nummer|nr)? serial compteur contador contatore matricola")
ID = _words("id identifi* entity sensor")
_NUMBER = _words("number nummer numero num nr no n code codigo codice ref point")
CHANNEL = _words(
    "regist* channel kanal obis* direction dir flow *richtung richting sens category type tipo tarif*"
)

TIME = _words(
    """*time* date* datum *zeit* tijd* heure* horodat* fecha hora data ora giorno day tag jour dag dia mtu
    period* interval* hour stunde uur"""
)
PERIOD = _words("hours? hora ora heure stunde uur period[eo]? interval quarter viertelstunde he")
START = _words("start* begin* from von ab anfang* van vanaf debut inicio desde inizio dal dalle *beginn")
END = _words("end(?:s|e|ing|time|zeit*|datum)? to until bis tot eind* fin hasta fine alle")
UTC = _words("utc gmt")
LOCAL = _words("local* lokal* ortszeit")

_FILLER = _words(
    """values? *werte? waarde valeur valor valore volume quantity amount *menge cantidad quantita
    *energ(?:y|ie|ia) power *leistung puissance potencia potenza vermogen electric* elektri* strom stroom
    activ[ea] attiva actief grid netz reseau red rete mean average avg mittlere? moyenne measured
    gemessene?r? metered readings? lectura lettura index state stand lastg(?:a|ae)ng* *profile? curve courbe
    charge curva carga data daten einheitstarif tarif+ tarief heures register in en from to the of de du la
    del di van per pro und and (?:[135]|10|15|30|60)_min(?:utes?|uten)? daily hourly monthly interval*
    viertelstunden* tages* kwartier* sheet(?:_\\d+)? tabelle(?:_\\d+)? feuil(?:_\\d+)? blad(?:_\\d+)?
    hoja(?:_\\d+)? foglio(?:_\\d+)? fixed general sensor obis p read entregad[ao] incoming inbound inflow
    horaire horari[oa] orari[oa] stundlich* hour quarter het der die das el le l d real actual einheit"""
)
_VOCABULARY = (*_DIRECTIONS.values(), TARIFF, REGISTER, TOTAL, _NET, _FILLER)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    text = re.sub(r"\b1-\d+:(?=\d+\.)", "", without_units(text))  # the medium and channel of an OBIS code
    text = re.sub(r"\bA\s?\+|\+A\b", " aplus ", text)
    text = re.sub(r"\bA-(?![\w-])|(?<![\w-])-A\b", " aminus ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+(?:\.\d+)*", letters.casefold()))


def says(words: re.Pattern[str], text: str) -> bool:
    return bool(words.search(plain(text)))


@lru_cache(maxsize=4096)
def direction_in(text: str) -> str | None:
    """The direction that a text names. Of two opposite ones, the first is the positive sign."""
    rest, found = plain(_AMOUNT_OF.sub(lambda match: match[0][:-5], text)), {}  # such usage is no demand
    if signed := sign_convention(text):
        return signed
    for direction, words in _DIRECTIONS.items():
        if match := words.search(rest):
            found[direction] = match.start()
            rest = words.sub(lambda match: " " * len(match[0]), rest)
    inward = next((direction for direction in (TAKEN, USED) if direction in found), None)
    outward = next((direction for direction in (FED, MADE) if direction in found), None)
    if inward and outward == MADE and says(SUN, text):
        return inward  # as in "Solar Street 5, import"
    if inward and outward:
        minus_first = re.search(r"\(-\).*\(\+\)", text)
        return NET if (found[inward] < found[outward]) != bool(minus_first) else NET_FED
    if _NET.search(rest) and not outward and inward != TAKEN:
        return NET
    return inward or outward or (UNSURE if found else None)


def sign_convention(text: str) -> str | None:
    """NET or NET_FED, from a text such as "positive = export" or "Einspeisung negativ"."""
    pieces = re.split(r"\b(posit|negat)i[a-z]+\b", plain(text))
    if len(pieces) == 1:
        return None
    before, sign, after = pieces[:3]
    sign_is_last = not direction_in(pieces[-1])
    nearest = [direction_in(word) for word in (before.split()[::-1] if sign_is_last else after.split())]
    meant = next(filter(None, nearest), None)
    if meant not in (TAKEN, USED, FED, MADE):
        return None
    return NET if (meant in (TAKEN, USED)) == (sign == "posit") else NET_FED


@lru_cache(maxsize=4096)
def is_generic(text: str) -> bool:
    """Whether the text speaks only of what is measured, and so names nobody."""
    return _consists_of(text, _VOCABULARY)


def _consists_of(text: str, vocabulary: tuple[re.Pattern[str], ...]) -> bool:
    rest = plain(text)
    for words in vocabulary:
        rest = words.sub("", rest)
    return not rest.strip()


def is_name_of_a_flat(text: str) -> bool:
    """With no word of direction, F1 is more likely flat 1 than a tariff band."""
    return bool(re.fullmatch(r"[fpl] \d", plain(text)))


@lru_cache(maxsize=4096)
def name_in(text: str) -> str:
    """The text without its unit, and without the words around its direction or tariff."""
    text = without_units(text)
    if is_name_of_a_flat(text):
        return text
    if is_generic(text):
        return ""
    spans = [match.span() for match in re.finditer(r"\d+\.\d+\.\d+|[^\W_]+\+?", text)]
    words = [text[start:stop] for start, stop in spans]

    def is_quantity(part: list[str]) -> bool:
        phrase = " ".join(part)
        return is_generic(phrase) and bool(direction_in(phrase) or says(REGISTER, phrase))

    stop = next((i for i in range(1, len(words)) if is_quantity(words[i:])), len(words))
    start = next((i for i in range(stop - 1, 0, -1) if is_quantity(words[:i])), 0)
    left = spans[start][0] if start else 0
    right = spans[stop - 1][1] if stop < len(words) else len(text)
    return text[left:right]


def tariff_in(text: str) -> str:
    return " ".join(TARIFF.findall(plain(text)))


def is_other_thing(text: str) -> bool:
    """Whether the text names only another quantity, like "Gas use" and unlike "Gas station"."""
    return is_generic(PRICE.sub("", OTHER_QUANTITY.sub("", OTHER_ENERGY.sub("", plain(text)))))


def is_heading_of_ids(header: str) -> bool:
    """Whether the header speaks only of ids, like "Customer no." and unlike "House 7"."""
    return _consists_of(header, (MEMBER, POINT, METER, ID, CHANNEL, _NUMBER, _FILLER))
