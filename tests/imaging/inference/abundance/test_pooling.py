"""The amounts of several sightings and of several sources, and who gets any."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import imaging
from datasets.trials.releases import OIL, passed, release
from imaging.inference.abundance.amounts import totals_of, with_amounts
from imaging.inference.abundance.substances import Substance
from imaging.inference.abundance.sums import pooled, summed
from imaging.inference.results import UNKNOWN, Quantity
from imaging.report.situation import headline

SHORT = {"platform.waypoints_m": [[2, -7], [2, 7]], "sonar.swath_deg": 80, "sonar.range_m": [2, 30]}
PLAIN = Substance("oil", 35, 2e-3, 0.3, upwelling=False)


def within(value, *errors):
    factor = math.exp(1.96 * math.hypot(*errors))
    return Quantity(value, value / factor, value * factor)


def span(amount):
    return math.log(amount.high / amount.low) / 3.92


def test_only_the_speckle_averages_down():
    each = [within(5, 0.3, 0.2)] * 4
    assert span(pooled(each, np.full(4, 0.2), np.full(4, 0.25))) == pytest.approx(0.1**0.5)
    total = summed(each, [0.2] * 4)
    assert (total.value, span(total)) == pytest.approx((20, 0.1**0.5))


def test_a_sums_interval_holds_its_draws():
    random = np.random.default_rng(0)
    values = np.array([5, 2, 2, 0.5])
    shared, own = np.array([[0.3, 0.3, 0.5, 0.8], [0.1, 0.3, 0.2, 0.4]])
    errors = shared * random.normal(size=(20_000, 1)) + own * random.normal(size=(20_000, 4))
    draws = np.exp(errors) @ values
    total = summed(list(map(within, values, shared, own)), own)
    assert np.mean((total.low < draws) & (draws < total.high)) == pytest.approx(0.95, abs=0.015)


@given(st.lists(st.tuples(st.floats(1e-3, 1e3), st.floats(0, 2), st.floats(0, 1)), min_size=1))
@settings(max_examples=30)
def test_a_sum_lies_within_the_sums_of_the_bounds(parts):
    each = [within(*part) for part in parts]
    total = summed(each, [part[2] for part in parts])
    assert total.low <= total.value * (1 + 1e-9)
    assert total.value <= total.high * (1 + 1e-9)
    assert max(own.high for own in each) <= total.high <= 1.001 * sum(own.high for own in each)


def test_a_part_without_a_bound_takes_only_that_bound_from_the_sum():
    sure = within(5, 0.1)
    opaque = summed([sure, Quantity(2, 1, None, False)], [0, 0])
    assert (opaque.low, opaque.high, opaque.resolved) == (pytest.approx(sure.low + 1), None, False)
    bounded = summed([sure, Quantity(2, 0, 9, False)], [0, 0])
    assert (bounded.low, bounded.high) == pytest.approx((sure.low, sure.high + 9))
    assert summed([sure, UNKNOWN], [0, 0]).high is None
    assert summed([], []) == Quantity(0, 0, 0)


@pytest.fixture(scope="module")
def passes():
    """Give two passes over one leak, an hour apart, and a third after it was capped."""
    each = (
        release(OIL, 60, seed=seed, **SHORT, start_time=f"2026-05-01T0{seed}:00:00Z")
        for seed in (1, 2, 3)
    )
    changes = [{"plumes.0.source_m": [0, 0, 26]}] * 2 + [{"plumes": []}]
    return [passed(own.with_overrides(keys)) for own, keys in zip(each, changes, strict=True)]


@pytest.fixture(scope="module")
def twice(passes):
    return imaging.find(passes[:2], workers=1)


def test_a_steady_leak_is_pooled_and_keeps_what_its_passes_share(twice):
    found = with_amounts(twice, PLAIN, 1)
    (leak,) = found.plumes
    flows = [own.flow_l_min for own in leak.sightings]
    assert [own.value for own in flows] == pytest.approx([5, 5], rel=0.12)
    assert min(own.value for own in flows) < leak.flow_l_min.value < max(o.value for o in flows)
    assert span(leak.flow_l_min) > 0.95 * min(map(span, flows))
    assert found.totals.seeps == 1
    assert found.totals.flow_l_min.high == pytest.approx(leak.flow_l_min.high)


def test_a_capped_leak_has_no_flow_and_says_what_could_be_missed(passes):
    found = imaging.quantify([passes[0], passes[2]], workers=1)
    (leak,) = found.plumes
    before, after = (own.flow_l_min for own in leak.sightings)
    assert before.value == pytest.approx(5, rel=0.12)
    assert (after.value, after.low, after.resolved) == (0, 0, False)
    assert 0 < after.high < 1
    assert (leak.flow_l_min, leak.mass_kg.value, leak.flow_profile) == (after, 0, ())
    assert (found.totals.seeps, found.totals.flow_l_min.value) == (0, 0)
    assert found.totals.flow_l_min.high is None  # no fluid was named for the map
    maps = [replace(found.maps[0], worst_least_flow_l_min=0.25)]
    totals = totals_of(found.plumes, maps)
    assert totals.flow_l_min == Quantity(0, 0, pytest.approx(after.high + 0.25), False)
    assert totals.mass_kg.high / leak.mass_kg.high == pytest.approx(1 + 0.25 / after.high)
    assert totals_of([], maps).flow_l_min == Quantity(0, 0, 0.25, False)
    assert totals_of([], maps).mass_kg == Quantity(0, 0, None, False)

    # An echo over the vent, half as loud as it was, outdates the bound.
    size = Quantity(0, 0, leak.cross_section_m2.value / 2, False)
    keys = {"conclusive": False, "covered": True, "cross_section_m2": size, "silent_m2": {}}
    sightings = *leak.sightings, replace(leak.sightings[1], **keys)
    again = as_a(found, "seep", sightings=sightings)
    assert 2.5 < again.plumes[0].flow_l_min.high < 10
    assert "1 seep had stopped, but may be flowing again" in headline(again)


def test_an_uncalibrated_pass_does_not_move_a_calibrated_one(passes, tmp_path):
    loud = passes[1].assign(sv=passes[1].sv + 10, beams=passes[1].beams * 10**0.5)
    imaging.export(loud, tmp_path / "loud.all")
    found = with_amounts(imaging.find([passes[0], tmp_path / "loud.all"], workers=1), PLAIN, None)
    (leak,) = found.plumes
    assert [own.found for own in leak.sightings] == [True, True]
    assert leak.flow_l_min == leak.sightings[0].flow_l_min
    assert "as of 2026-05-01 01:00" in headline(found)


def as_a(findings, label, **keys):
    plumes = (replace(findings.plumes[0], label=label, **keys),)
    return with_amounts(replace(findings, plumes=plumes), PLAIN, None)


@pytest.mark.parametrize("label", ["fish", "surface"])
def test_fish_and_wakes_get_no_amounts(twice, label):
    found = as_a(twice, label)
    assert (found.plumes[0].mass_kg, found.plumes[0].flow_l_min) == (UNKNOWN, None)
    assert (found.totals.flow_l_min.value, found.totals.mass_kg.value) == (0, 0)
    assert not found.totals.flow_l_min.resolved


@pytest.mark.parametrize(("label", "words"), [("layer", "plankton"), ("unknown", "be fish")])
def test_what_no_seep_feeds_is_doubted_and_stays_out_of_the_totals(twice, label, words):
    keys = {"like_life": "it is grainy"}
    alone, fed = (as_a(twice, label, fed_by_a_seep=value, **keys) for value in (False, True))
    mass, sure = (own.plumes[0].mass_kg for own in (alone, fed))
    assert (mass.value, mass.high) == (sure.value, sure.high)
    assert (mass.resolved, sure.resolved) == (False, True)
    assert mass.low == 0 < sure.low
    assert [words in " ".join(own.warnings) for own in (alone, fed)] == [True, False]
    assert [own.totals.mass_kg.value for own in (alone, fed)] == [0, sure.value]
    assert all(own.flow_l_min is None for own in (*fed.plumes, *fed.plumes[0].sightings))


def test_litres_of_oil_and_of_gas_are_not_added(twice):
    (oil,) = with_amounts(twice, PLAIN, None).plumes
    gas = replace(oil, fluid="methane", flow_bbl_day=None, flow_sm3_day=within(7, 0.1))
    totals = totals_of([oil, oil, gas])
    assert (totals.seeps, totals.flow_l_min) == (3, UNKNOWN)
    assert totals.flow_bbl_day.value == pytest.approx(2 * oil.flow_bbl_day.value)
    assert totals.flow_sm3_day.value == 7


def test_a_column_that_a_school_fills_most_of_is_doubted(twice):
    sighting = twice.plumes[0].sightings[0]
    (own,) = sighting.detections
    height = (own.bottom_m - own.body.places_m[:, 2]) / (own.bottom_m - own.top_m)
    louder = 1 + 9 * ((height > 0.3) & (height < 0.8))
    filled = replace(own, body=replace(own.body, excess_sv=own.body.excess_sv * louder))
    found = as_a(twice, "seep", sightings=(replace(sighting, detections=(filled,)),))
    flow = found.plumes[0].flow_l_min
    assert flow.low < 5 < flow.high
    assert not flow.resolved
    assert "A school or another plume may fill" in " ".join(found.warnings)
