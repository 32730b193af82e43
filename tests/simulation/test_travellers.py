from datetime import date

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

from fastdemand._base.arrays import decoded
from fastdemand._cli.main import execute
from fastdemand._simulation.travel import raw
from fastdemand._simulation.travel.markets import reading_days
from fastdemand._simulation.travellers import mean_demand, simulate

EVERYTHING = {
    "departures": 9,
    "flights": 2,
    "connecting": 0.6,
    "rival": True,
    "reopen": True,
    "advance_purchase": True,
    "cancellations": 0.2,
    "load": 1.3,
}


def total(table, name):
    return table[name].to_numpy().sum()


def query(sql, **tables):
    with duckdb.connect() as database:
        for name, table in tables.items():
            database.register(name, decoded(table))
        return database.sql(sql).fetchall()


def test_a_market_depends_on_its_number_and_the_seed_alone():
    settings = EVERYTHING | {"seasons": 0.3, "weekdays": 0.2}
    whole, last = simulate(range(4), 1, **settings), simulate(range(3, 4), 1, **settings)
    assert decoded(whole.history).slice(3 * len(last.history)).equals(decoded(last.history))
    assert not last.truth.equals(simulate(range(3, 4), 2, **settings).truth)


@pytest.mark.parametrize("sales", [70, 1500])
def test_markets_have_the_size_asked_for_and_lose_a_realistic_share(sales):
    _, truth = simulate(range(100), 0, sales=sales, size_spread=0)
    assert total(truth, "sales") / 100 == pytest.approx(sales, rel=0.07)
    assert 0.1 < total(truth, "lost_sales") / total(truth, "demand") < 0.25


def test_nothing_is_lost_while_nothing_closes():
    history, _ = simulate(range(20), 0, sales=50, load=0.1, size_spread=0, with_demand=True)
    assert history["availability"].to_numpy().min() == 1
    assert history["sales"].equals(history["true_demand"])


@pytest.mark.parametrize(
    ("fares", "wanted"), [("unrestricted", "T"), ("families", "MQT"), ("restricted", "YBMHKQVT")]
)
def test_first_choices_are_the_cheapest_of_their_kind(fares, wanted):
    history, _ = simulate(range(10), 0, fares=fares, with_demand=True)
    chosen = query("select distinct product from h where true_demand > 0", h=history)
    assert {name for (name,) in chosen} == set(wanted)


@pytest.mark.parametrize("party_size", [1, 2.5])
def test_parties_spread_sales(party_size):
    tickets = raw.tickets(range(5), 0, party_size=party_size).tables["tickets"]
    assert tickets["quantity"].to_numpy().mean() == pytest.approx(party_size, rel=0.05)


@pytest.mark.parametrize("settings", [{}, {"rival": True, "willingness": "lognormal"}])
def test_the_mean_demand_of_each_date_is_what_is_drawn(settings):
    settings = settings | {"weekdays": 0.3, "seasons": 0.3, "sales": 2000, "departures": 28}
    history, _ = simulate(range(30), 3, with_demand=True, **settings)
    drawn = history["true_demand"].to_numpy().reshape(30, 28, -1).sum(axis=(0, 2))
    mean = mean_demand(range(30), 3, 400, **settings)["demand"].to_numpy().reshape(30, 400).sum(0)
    assert mean.std() > 0.2 * mean.mean()
    assert drawn == pytest.approx(mean[:28], rel=0.2)
    assert drawn.sum() == pytest.approx(mean[:28].sum(), rel=0.04)
    assert mean[364:] == pytest.approx(mean[:36])


def test_any_number_of_periods_covers_the_days_of_selling():
    for periods in range(1, 64):
        days = reading_days(periods)
        assert (len(days), days[0], days[-1]) == (periods + 1, 63, 0)
        assert (np.diff(days) < 0).all()


def test_tickets_and_the_log_of_legs_give_the_long_table():
    sample = raw.tickets(range(12), 0, **EVERYTHING)
    assert set(sample.tables["itineraries"]["day_offset"].to_pylist()) == {0, 1}
    # A path is closed for the union of its legs' closed spells.
    wrong = query(
        """
        with spells as (
            select market, flight, departure - day_offset as departure, product, leg, seats,
                epoch(time) as since,
                lead(epoch(time), 1, 9e9) over (
                    partition by leg, departure, product order by time) as upto
            from availability join itineraries using (leg, product)),
        windows as (
            select *, epoch(departure + 1 - period) as ends, ends - duration * 86400 as starts
            from history),
        closed as (
            select market, flight, departure, product, period, leg,
                greatest(since, starts) as a, least(upto, ends) as b
            from windows join spells using (market, flight, departure, product)
            where seats = 0 and a < b),
        merged as (
            select *, b - least(b, greatest(a, coalesce(max(b) over (
                partition by market, flight, departure, product, period order by a, b, leg
                rows between unbounded preceding and 1 preceding), a))) as added
            from closed)
        select count(*) filter (abs(1 - shut / (ends - starts) - availability) > 1e-12),
            count(*) filter (sold != sales), count(*) filter (availability between 0.01 and 0.99)
        from (
            select w.*,
                (select coalesce(sum(added), 0) from merged m
                 where (m.market, m.flight, m.departure, m.product, m.period)
                    = (w.market, w.flight, w.departure, w.product, w.period)) as shut,
                (select coalesce(sum(quantity), 0) from tickets t
                 where (t.market, t.flight, t.departure, t.product)
                    = (w.market, w.flight, w.departure, w.product)
                 and quantity > 0 and epoch(time) between starts and ends) as sold
            from windows w)
        """,
        history=sample.history,
        **sample.tables,
    )
    assert wrong[0][:2] == (0, 0)
    assert wrong[0][2] > 100
    assert sample.history["sales"].equals(simulate(range(12), 0, **EVERYTHING).history["sales"])


@pytest.mark.parametrize("daily", [False, True])
def test_snapshots_read_the_tickets_and_the_log_up_to_a_date(daily):
    settings = EVERYTHING | {"as_of": date(2026, 1, 4)}
    sample = raw.snapshots(range(3), 0, daily=daily, **settings)
    logs = raw.tickets(range(3), 0, log_by="market", **settings).tables
    same = " and ".join(
        f"x.{key} = s.{key}" for key in ("market", "flight", "departure", "product")
    )
    found = query(
        f"""
        select max(time), count(distinct departure - time),
            bool_and(booked = (select coalesce(sum(quantity), 0) from tickets x
                where {same} and x.time <= s.time + 1)),
            bool_and(seats = (select arg_max(seats, x.time) from availability x
                where {same} and x.time <= s.time + 1))
        from snapshots s
        """,
        **sample.tables,
        **logs,
    )
    assert found == [(date(2026, 1, 4), 64 if daily else 11, True, True)]
    assert query("select max(departure - period) from h", h=sample.history) == [(date(2026, 1, 4),)]
    assert total(sample.truth, "sales") == total(sample.history, "sales")


@pytest.mark.parametrize("by", ["market", "date"])
def test_the_command_writes_a_folder_for_each_raw_table(tmp_path, by):
    line = f"simulate {tmp_path} --design travellers --markets 3 --departures 4 --by {by} --rival"
    assert execute([*line.split(), "--form", "daily-snapshots", "--as-of", "2026-01-02"]) == 0
    assert execute([*line.split(), "--form", "tickets", "--overwrite"]) == 0
    wanted = raw.tickets(range(3), 0, departures=4, rival=True).tables
    assert {each.name for each in tmp_path.iterdir()} == {*wanted, "_truth"}
    for name, table in wanted.items():
        assert len(pq.read_table(tmp_path / name)) == len(table)


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("--form tickets", "Add `--design travellers`"),
        ("--rival", "The airline design has no rival"),
        ("--design travellers --periods 64", "Give 1 to 63"),
        ("--design travellers --fares family", "families"),
    ],
)
def test_settings_that_do_not_fit_are_refused(tmp_path, capsys, flags, problem):
    assert execute(["simulate", str(tmp_path), *flags.split()]) == 2
    assert problem in capsys.readouterr().err
