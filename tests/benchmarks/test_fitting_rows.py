from benchmarks.fitting import error_rows


def test_each_target_is_judged_on_its_own_and_pnw_on_none():
    rows = error_rows(
        {
            "a": {"fit": 0.10, "one": 0.30, "other": 0.07},
            "b": {"fit": 0.10, "one": 0.12, "other": 0.20},
            "pnw": {"fit": 0.0, "one": 0.5, "other": 0.5},
        }
    )
    assert rows[0].work.endswith("`other`")
    assert rows[0].measured == "0.200 against 0.270, or 0.74 of it"
    assert [row.met for row in rows] == [True, False, False, True, None]
