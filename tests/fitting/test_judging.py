"""The rules of the verdict, on made-up scores."""

import tonertu_fenicsx as tt
from tonertu_fenicsx.fitting.judging import discrepancies, doubts, repeats

SCALES = {"density": 0.3, "velocity": 1.0}


def scores(model, no_change, noise_floor, evidence=5.0):
    errors = {"model": model, "no_change": no_change, "noise_floor": noise_floor}
    skill = {"skill": 1 - (model / no_change) ** 2, "evidence": evidence}
    return tt.Table.from_rows([{"field": "velocity"} | errors | skill])


def test_fits_needs_determined_numbers_sure_skill_a_settled_search_and_a_crowd():
    good = scores(0.1, 0.3, 0.05)
    assert doubts([], good, True, 500) == []
    for words, found in {
        "do not determine D": doubts(["D"], good, True, 500),
        "not clearly better": doubts([], scores(0.31, 0.3, 0.05, -1.0), True, 500),
        "simple ones": doubts([], scores(0.1, 0.3, 0.05, 1.0), True, 500),
        "did not settle": doubts([], good, False, 500),
        "too few for a fluid": doubts([], good, True, 3),
    }.items():
        assert len(found) == 1
        assert words in found[0]


def test_frames_that_change_by_less_than_their_noise_get_a_warning_unless_there_is_none():
    assert "repeat earlier" in repeats(SCALES, scores(0.2, 0.02, 0.1))[0]
    assert repeats(SCALES, scores(0.1, 0.14, 0.1)) == []
    assert repeats(SCALES, scores(1e-5, 1e-8, 1e-4)) == []


def test_a_free_run_must_have_about_the_speed_and_the_fluctuations_of_the_data():
    def found(speed, fluctuation):
        rows = [("RMS speed", 1.0, speed, ""), ("RMS fluctuation of the density", 0.1, fluctuation, "")]
        columns = "statistic", "data", "model", "unit"
        return discrepancies(
            SCALES, tt.Table.from_rows([dict(zip(columns, row, strict=True)) for row in rows])
        )

    assert found(1.2, 0.05) == []
    assert found(0.5, 0.1) == ["Left to itself, it has 0.5 times the data's RMS speed."]
    assert "0.2 times" in found(1.0, 0.02)[0]
