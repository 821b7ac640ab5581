"""Which column holds the amounts, which the dates, and whether a row is a claim."""

import warnings

import numpy as np
import pytest

from jaxruin.data.caveats import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

GENERATOR, COUNT = np.random.default_rng(0), 60
SIZES = GENERATOR.lognormal(7, 1.3, COUNT).round(2)
LOSSES = np.datetime64("2022-01-03") + np.sort(GENERATOR.integers(360, size=COUNT))
REPORTS = LOSSES + GENERATOR.integers(60, size=COUNT)
BIRTHS = np.datetime64("1945-01-01") + GENERATOR.integers(20_000, size=COUNT)
STARTS = LOSSES - GENERATOR.integers(1500, size=COUNT)
CLOSINGS = GENERATOR.choice(["2023-01-31", "2023-02-28"], COUNT)
IDS = np.array([f"K-{number}" for number in range(COUNT)])
POLICIES = GENERATOR.choice([f"P{number}" for number in range(25)], COUNT)
AGES = GENERATOR.integers(18, 85, COUNT)
FEW = GENERATOR.poisson(0.3, COUNT)
MANY = GENERATOR.integers(2, 400, COUNT)
OTHER = GENERATOR.lognormal(6, 1, COUNT).round(2)
PAID = np.where(GENERATOR.random(COUNT) < 0.5, SIZES, (SIZES * 0.2).round(2))
RESERVES = (SIZES - PAID).round(2)
CLASSES = np.repeat(list("ABCDEF"), 10), np.tile(np.arange(10), 6)


def table(header, *columns):
    return "\n".join([header, *(";".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def assert_right(claims, dates=LOSSES):
    np.testing.assert_allclose(claims.amounts, SIZES)
    assert claims.dates is None if dates is None else claims.dates.tolist() == dates.tolist()


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Date;Insured loss;Deaths", (LOSSES, SIZES, FEW)),
        ("Datum;Versicherter Schaden;Xyz", (LOSSES, SIZES, MANY)),
        ("Date;Sum insured;Insured amount;Loss", (LOSSES, SIZES * 2, OTHER, SIZES)),
        ("Data;Ofiary;Szkoda ubezpieczona", (LOSSES, FEW, SIZES)),
        ("DOB;Reported;Loss", (BIRTHS, LOSSES.astype(int) + 25_569, SIZES)),
        ("Date;Loss;ALAE", (LOSSES, SIZES, OTHER)),
        ("Date;Payment;Paid", (LOSSES, FEW + 1, SIZES)),
        ("Date;Billed;Paid", (LOSSES, SIZES * 1.2, SIZES)),
        ("Date;Building;Contents;Total", (LOSSES, PAID, RESERVES, SIZES)),
        ("Date;Loss at year end;Floors", (LOSSES, SIZES, MANY)),
        ("Date;Paid;Total", (LOSSES, SIZES, SIZES)),
        ("Date;Amount;Witness count;Prior claims", (LOSSES, SIZES, FEW + 1, FEW + 1)),
        ("Date;Amount;Claim count", (LOSSES, SIZES, FEW * 0 + 1)),
        ("Date;Amount;CLM_FREQ", (LOSSES, SIZES, FEW)),
        ("zup;wem;kiv;lom", (IDS, LOSSES, AGES, SIZES)),
        ("zup;wem;lom", (BIRTHS, LOSSES, SIZES)),
        ("zup;wem;lom", (CLOSINGS, LOSSES, SIZES)),
        ("zup;wem;lom", (LOSSES, REPORTS, SIZES)),
        ("Geboortedatum;Gemeld;Bedrag", (BIRTHS, LOSSES, SIZES)),
        ("policy_bind_date;incident_date;amount", (STARTS, LOSSES, SIZES)),
        ("Reported;Date of loss;Closed;Amount", (REPORTS, LOSSES, REPORTS + np.timedelta64(400, "D"), SIZES)),
        ("Year;Date;Built;Amount", (FEW * 0 + 2022, LOSSES, AGES + 1930, SIZES)),
        ("Event start date;Event end date;Damage", (LOSSES, REPORTS, SIZES)),
        ("Дата рождения;Дата события;Страховая сумма;Выплата", (BIRTHS, LOSSES, OTHER, SIZES)),
        ("保单号;出险日期;保费;赔款金额", (POLICIES, LOSSES, OTHER, SIZES)),
        ("Date;”N—î;Amount", (LOSSES, AGES, SIZES)),  # "age" in Japanese, read as cp1252
        ("Date;General average loss", (LOSSES, SIZES)),
        ("Fire policy start;Fire date;Loss", (STARTS, LOSSES, SIZES)),
        ("Date;zup;Amount", (LOSSES, (SIZES // 90).astype(int) + 1, SIZES)),
        # Codes that merely repeat.
        ("Policy no;Date;Amount", (POLICIES, LOSSES, SIZES)),
        ("zup;wem;lom", (POLICIES, LOSSES, SIZES)),
        ("claim_code;date;amount", (POLICIES, LOSSES, SIZES)),
        ("claim_no;loss_date;amount", (POLICIES, LOSSES, SIZES)),
        ("id_policy;id_claim;date;amount", (POLICIES, [f"CL{n + 1}" for n in FEW], LOSSES, SIZES)),
        ("event_id;date;amount", ([f"E{day}" for day in LOSSES.astype(int)], LOSSES, SIZES)),
        ("ref;DOB;date;amount", (FEW + 700, BIRTHS[FEW], LOSSES, SIZES)),
        ("Schadenart;Schadendatum;Personenanzahl;Betrag", (FEW + 1, LOSSES, FEW + 1, SIZES)),
        ("Claim;date;claimstatus;Paid", (np.where(FEW, "fire", "theft"), LOSSES, FEW + 1, SIZES)),
        ("Loss;Date;Paid", ([f"L{number:03}" for number in MANY], LOSSES, SIZES)),
        ("Date;Currency;Amount", (LOSSES, np.where(FEW, "EUR", "€"), SIZES)),
    ],
)
def test_name_and_values_together_need_no_question(read, header, columns):
    assert_right(read(table(header, *columns)))


@pytest.mark.parametrize(
    ("header", "columns", "right"),
    [
        ("Date;Paid;Outstanding;Total", (PAID, RESERVES, SIZES), "Total"),
        ("Date;Paid;Total", (PAID, SIZES), "Total"),
        ("Date;Paid;zup;lom", (PAID, RESERVES, SIZES), "lom"),
        ("Date;Paid;lom", (PAID, SIZES), "lom"),
        ("Date;Severity;lom", (FEW + 1, SIZES), "lom"),
        ("Date;Tax amount;lom", (OTHER, SIZES), "lom"),
        ("Date;Loss reserve;lom", (OTHER, SIZES), "lom"),
        ("Date;Loss adjustment expense;lom", (OTHER, SIZES), "lom"),
        ("Date;Loss of life;lom", (MANY, SIZES), "lom"),
        ("Date;Value;lom", (OTHER, SIZES), "lom"),
        ("Date;zup;lom", (MANY, SIZES), "lom"),
        ("Date;Paid;Paid", (OTHER, SIZES), 3),
    ],
)
def test_a_doubtful_amount_is_asked_for_with_values_of_each_candidate(read, offers, header, columns, right):
    text = table(header, LOSSES, *columns)
    assert right in offers(text, "amount")
    with pytest.raises(ValueError, match=f"{SIZES[0]}, {SIZES[1]}"):
        read(text)
    assert_right(read(text, amount=right))


def test_a_sorted_file_is_judged_by_all_of_it(read):
    sizes = np.sort(np.random.default_rng(1).lognormal(5, 3, 3000).astype(int))
    assert read(table("lom", sizes)).amounts.tolist() == sizes.tolist()


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("age;power;claims", (AGES, AGES + 40, FEW), "counts"),
        ("age;losses", (AGES, FEW), "'losses' holds counts"),
        ("Date;lom", (LOSSES, FEW), "'lom' holds counts"),
        ("IDpol;ClaimNb;Exposure;Density", (IDS, FEW, AGES / 100, MANY), "'ClaimNb' holds counts"),
        ("region;Claims", (IDS, MANY // 4), "'Claims' holds counts"),
        ("age;premium;power", (AGES, OTHER, AGES + 40), "no column of amounts"),
        ("zone;Severity;Claim_Count", (IDS, SIZES, MANY), "'Claim_Count' counts"),
        ("zone;Insured;Claims;Payment", (IDS, OTHER, MANY // 4, SIZES), "'Claims' counts"),
        ("Klasse;Anzahl;Aufwand", (IDS, MANY, SIZES), "'Anzahl' counts"),
        ("zone;Number of claims;Total cost", (IDS, MANY, SIZES), "'Number of claims' counts"),
        ("zone;Number of paid claims;Paid", (IDS, MANY, SIZES), "'Number of paid claims' counts"),
        ("zone;zup;Amount", (IDS, MANY, (MANY * AGES**0.5 * 90).round()), "'zup' counts"),
        ("zup;wem;kiv;Severity", (*CLASSES, MANY, SIZES), "combination of 'zup', 'wem'.*'kiv' the count"),
        ("Policy;ClaimNb;Loan amount", (IDS, FEW, SIZES), "'ClaimNb' holds counts"),
        ("band;amount;number", (IDS, SIZES, MANY), "'number' counts"),
        ("Jahr;Aufwand;Schäden", (1960 + np.arange(COUNT), SIZES, MANY), "one row for each year.*'Schäden'"),
        ("age;zup;lom", (AGES, MANY, FEW), "'lom' look like counts"),
        ("zone;coût moyen", (IDS, SIZES), "'coût moyen' holds averages"),
        (
            "zone;zup;Paid",
            (IDS, FEW * AGES // 50 + 9 * (FEW > 1), (FEW * AGES // 50 + 9 * (FEW > 1)) * 99),
            "'zup'",
        ),
        (
            "origin;development;values",
            (*np.divmod(np.arange(COUNT), 6) + np.array([[2001], [1]]), SIZES),
            "triangle",
        ),
    ],
)
def test_counts_averages_and_sums_are_refused_by_name(read, header, columns, message):
    with pytest.raises(ValueError, match=message):
        read(table(header, *columns))


def test_rows_that_are_said_to_be_claims_are_read(read, offers):
    text = table("Date;Amount;Count", LOSSES, SIZES, MANY)
    assert offers(text, "rows") == offers(text, "rows", amount="Amount") == ["claims"]
    assert_right(read(text, rows="claims"))


def test_a_file_of_policies_gets_a_warning(read):
    text = table("exposure;numclaims;claimcst0", AGES / 100, FEW, SIZES * (FEW > 0))
    with pytest.warns(DataWarning) as caught:
        claims = read(text)
    assert len(claims) == COUNT
    assert claims.warnings == tuple(str(warning.message) for warning in caught)
    assert "policies" in claims.warnings[-1]
    assert not read(text, rows="claims").notes


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("Date;zup;Amount", (np.where(FEW, "JPY", "USD"), SIZES), "'zup' shows several currencies .JPY, USD"),
        ("Date;Währung;Betrag", (np.where(FEW, "Yen", "Franken"), SIZES), "FRANKEN, YEN"),
        ("Date;Amount", (np.char.add(np.where(FEW, "£", "€"), SIZES.astype(str)),), "EUR, GBP"),
        ("Date;Reserve;Paid", (RESERVES, SIZES), "leaves out what 'Reserve' holds"),
    ],
)
def test_what_may_change_the_amounts_gets_a_warning(read, header, columns, message):
    with pytest.warns(DataWarning, match=message):
        assert_right(read(table(header, LOSSES, *columns)))


def test_currencies_that_are_not_known_are_not_mixed(read):
    with pytest.raises(ValueError, match=r"several currencies \(Ft, lei\)"):
        read("id;amount\na;1 250,50 lei\nb;310,25 Ft\nc;8,50 lei\n")
    with pytest.warns(DataWarning) as caught:
        assert len(read("id;amount\na;1 250,50 EUR\nb;310,25 Ft\nc;8,50 EUR\n")) == 2
    assert "marked EUR, FT" in str(caught[0].message)


@pytest.mark.parametrize(
    ("header", "first", "message"),
    [
        ("Year;Paid", 1960 + np.arange(COUNT), "one row for each year"),
        ("zup;lom", IDS.repeat(3)[:COUNT], "'zup' has 20"),
        ("zup;Amount", 7000 + 13 * (np.arange(COUNT) // 3), "'zup' has 20"),
        ("Claim No;Amount", np.where(np.arange(COUNT) % 3, "", IDS), "40 of 60 rows have an amount but no"),
        ("zup;wem;Amount", [f"{a};{b}" for a, b in zip(*CLASSES, strict=True)], "each combination"),
        (
            "Policy;Loss date;Paid",
            [f"P{n // 2};{LOSSES[n // 2 * 2]}" for n in range(COUNT)],
            "share their date",
        ),
    ],
)
def test_rows_that_may_not_be_claims_get_a_warning(read, header, first, message):
    with pytest.warns(DataWarning, match=message):
        assert len(read(table(header, first, SIZES))) == COUNT
    assert not read(table(header, first, SIZES), rows="claims").notes


def test_a_second_currency_is_found_far_down_the_file(read):
    with pytest.warns(DataWarning, match="CHF, EUR"):
        read("ccy,amount\n" + "EUR,5.5\n" * 2000 + "CHF,7\n")


@pytest.mark.parametrize("header", ["id;date;amount", "id;amount"])
def test_claims_with_no_amount_yet_are_said_to_be_missing_from_the_rate(read, header):
    amounts = [*SIZES[:40], *[""] * 15, *["open"] * 5]
    text = table(header, IDS, *[LOSSES] * ("date" in header), amounts) + "Source: our books\n"
    with pytest.warns(DataWarning, match="claim rate: 20 of 60.*50% higher"):
        assert len(read(text)) == 40


@pytest.mark.parametrize(
    ("header", "columns", "right"),
    [
        ("zup;wem;Amount", (STARTS, LOSSES), "wem"),
        ("Date;wem;Amount", (STARTS, LOSSES), "wem"),
        ("Incident date;Received;Amount", (np.where(FEW, STARTS, LOSSES), LOSSES), "Received"),
        ("Accident date;Closed;Amount", (np.where(FEW, STARTS, LOSSES), LOSSES), "Closed"),
    ],
)
def test_dates_that_give_different_rates_are_asked_for(read, offers, header, columns, right):
    text = table(header, *columns, SIZES)
    assert {right, False} < set(offers(text, "date"))
    assert read(text, date=right).arrivals().rate == COUNT
    assert_right(read(text, date=False), None)


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        ("DOB", BIRTHS),
        ("zup", BIRTHS),
        ("zup datum", BIRTHS),
        ("Policy start", LOSSES),
        ("zup", CLOSINGS),
        ("zup", np.where(FEW, STARTS, STARTS.astype("datetime64[M]"))),
        ("Mes de cierre", REPORTS.astype("datetime64[M]")),
    ],
)
def test_dates_that_are_not_the_losses_give_no_rate_unless_named(read, recwarn, name, dates):
    text = table(f"{name};Amount", dates, SIZES)
    claims = read(text)
    assert_right(claims, None)
    assert f"date={name!r}" in claims.notes[0]
    assert len(recwarn) == (name not in ("DOB", "Policy start"))  # only a guess from the values is a warning
    assert read(text, date=name).dates.astype(str).tolist() == dates.astype(str).tolist()


@pytest.mark.parametrize("first", ["1975-01-01", "1990-01-01", "2003-01-01"])
def test_twenty_even_years_of_losses_are_not_births_however_old(read, first):
    dates = np.datetime64(first) + np.random.default_rng(3).permutation(COUNT) * 122
    assert_right(read(table("zup;Amount", dates, SIZES)), dates)


def test_a_lone_column_of_dates_that_thin_out_gets_a_warning_unless_named(read):
    bought = LOSSES - np.random.default_rng(4).lognormal(5, 1.3, COUNT).astype(int)
    text = table("zup;Amount", bought, SIZES)
    with pytest.warns(DataWarning, match="thin out.*date='zup'.*date=False"):
        read(text)
    assert_right(read(text, date="zup"), bought)


def test_cantidad_beside_dates_is_money(read):
    assert read(table("Fecha;Cantidad", LOSSES, SIZES.astype(int))).amounts.sum() == SIZES.astype(int).sum()


def test_one_column_of_dates_shows_the_order_for_another(read):
    claims = read("loss date,report date,paid\n01/02/2020,01/15/2020,5\n03/04/2020,03/20/2020,7\n")
    assert claims.dates.astype(str).tolist() == ["2020-01-02", "2020-03-04"]


# Three rows for each claim, a whole round of claims at a time.
CLAIM, STEP = np.tile(np.arange(COUNT), 3), np.repeat(np.arange(3), COUNT)
PAYMENTS = np.concatenate([SIZES, OTHER, -OTHER])
VALUATIONS = np.concatenate([(SIZES / 3).round(2), PAID, SIZES])
VALUED = np.array(["2023-12-31", "2024-12-31", "2025-12-31"])[STEP]


@pytest.mark.parametrize(
    "header", ["Claim No;Loss date;Paid on;Amount", "zup;wem;kiv;lom", "id;date;kiv;lom"]
)
def test_payments_are_added_up_with_their_recoveries(read, offers, header):
    text = table(header, IDS[CLAIM], LOSSES[CLAIM], REPORTS[CLAIM] + 200 * STEP, PAYMENTS)
    assert offers(text, "rows") == ["payments", "valuations", "claims"]
    assert_right(read(text, rows="payments"))
    assert len(read(text, rows="claims", negative="zero", date=False)) == 3 * COUNT


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("zup;wem;kiv;lom", VALUED),
        ("Schadennummer;Schadentag;Stichtag;Aufwand", VALUED),
        ("ref;date;dev;x", STEP),
    ],
)
def test_the_latest_valuation_is_taken_in_any_order_of_rows(read, offers, header, times):
    rows = np.append(2 * COUNT + np.arange(COUNT), np.random.default_rng(2).permutation(2 * COUNT))
    text = table(header, *(column[rows] for column in (IDS[CLAIM], LOSSES[CLAIM], times, VALUATIONS)))
    assert "valuations" in offers(text, "rows")
    assert_right(read(text, rows="valuations"))


def test_a_listing_with_no_dates_is_told_by_amounts_that_only_grow(read, offers):
    text = table("zup;lom", IDS[CLAIM], np.concatenate([SIZES / 4, SIZES / 2, SIZES]))
    assert offers(text, "claim_id") == ["zup"]
    assert_right(read(text, rows="valuations", claim_id="zup"), None)
    with pytest.warns(DataWarning, match="newest row comes first"):
        read(
            table("claim id;lom", IDS[CLAIM], VALUATIONS[::-1].reshape(3, -1)[:, ::-1].ravel()),
            rows="valuations",
        )


@pytest.mark.parametrize(
    "header", ["zup;wem;Amount", "Claim code;Paid on;Amount", "Schadennummer;Schadentag;Betrag"]
)
def test_a_listing_with_no_date_of_loss_is_told_by_payments_that_follow_closely(read, offers, header):
    text = table(header, 7000 + 13 * CLAIM, LOSSES[CLAIM] + 15 * STEP, np.tile(SIZES / 3, 3))
    assert "payments" in offers(text, "rows")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Rows with the same 'Schadennummer'")
        assert_right(read(text, rows="payments"))


def test_a_listing_with_only_years_is_told_by_runs_that_share_one(offers):
    text = table("zup;Year;Amount", 7000 + np.arange(COUNT) // 3, 2018 + np.arange(COUNT) // 15, SIZES)
    assert offers(text, "claim_id") == ["zup"]


def test_weeks_and_months_are_no_claim_ids(read):
    assert_right(read(table("zup;Date;Amount", 1000 + LOSSES.astype(int) // 14, LOSSES, SIZES)))
    months = LOSSES.astype("datetime64[M]")
    codes = np.char.replace(months.astype(str), "-", "")
    assert_right(read(table("zup;Month;Amount", codes, months, SIZES)), months)


def test_amounts_that_grow_all_through_a_file_show_no_listing(read):
    order = np.argsort(SIZES * AGES**0.3)  # as by the sum insured
    assert len(read(table("zup;Amount", POLICIES, SIZES[order]))) == COUNT


def test_totals_to_date_are_not_added_up_unawares(read):
    text = table("Claim No;Paid", IDS[CLAIM], np.concatenate([SIZES / 4, SIZES / 2, SIZES]))
    with pytest.warns(DataWarning, match="only grow.*rows='valuations'"):
        read(text, rows="payments")


def test_a_claim_id_that_nothing_shows_is_asked_for(read, offers):
    text = table("zup;lom", IDS[CLAIM], PAYMENTS)
    assert offers(text, "rows") == ["payments"]
    assert offers(text, "claim_id", rows="payments") == ["zup"]
    assert_right(read(text, rows="payments", claim_id=1), None)


def test_a_listing_is_named_along_with_a_question_about_its_amounts(offers):
    assert offers(table("claim_id;paid;incurred", IDS[CLAIM], PAYMENTS, VALUATIONS), "rows")


def test_repeats_are_found_far_down_the_file_and_a_few_are_only_noted(read, offers):
    claims = "".join(f"C{number},{number % 97 + 100.5}\n" for number in range(1000))
    assert offers("claim_id,amount\n" + 2 * claims, "rows")
    assert "'C7' is on 2" in read(f"claim_id,amount\n{claims}C7,5\n").notes[0]


def test_sums_of_payments_at_and_below_zero(read):
    text = "claim_id,payment\nA,0.1\nA,0.2\nA,-0.3\nB,5\nB,-7\nC,4\nC,\n"
    with pytest.raises(ValueError, match="'-2', the sum of the claim that starts on line 5"):
        read(text, rows="payments")
    assert read(text, rows="payments", negative="drop").amounts.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("claim_id,paid\nA,1\n,2\n", {"rows": "payments"}, "line 3 has an amount but no claim"),
        ("claim_id,as of,paid\nA,2020-01-01,1\nA,2021-01-01,2\nA,soon,3\n", {"rows": "valuations"}, "line 4"),
        ("x,paid\nA,1\nA,2\n", {"claim_id": "x"}, "rows='payments'"),
        ("x,paid\nA,1\n", {"claim_id": "paid"}, "both"),
        ("x,paid\nA,1\n", {"claim_id": "x", "rows": "claims"}, "needs rows="),
        ("x,paid\nA,1\n", {"rows": "policies"}, "must be one of"),
    ],
)
def test_faults_of_a_listing_are_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
