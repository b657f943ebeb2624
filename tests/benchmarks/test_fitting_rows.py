from benchmarks.fitting import build_error_rows


def test_each_row_has_its_own_verdict_and_pnw_has_none():
    rows = build_error_rows(
        {
            "a": {"fit": 0.10, "first_peer": 0.30, "second_peer": 0.07},
            "b": {"fit": 0.10, "first_peer": 0.12, "second_peer": 0.20},
            "pnw": {"fit": 0.0, "first_peer": 0.5, "second_peer": 0.5},
        }
    )
    assert rows[0].work.endswith("`second_peer`")
    assert rows[0].measured == "0.200 against 0.270, a ratio of 0.74"
    # The rows are: the best single peer, the best peer for each data set, a, b and pnw.
    assert [row.met for row in rows] == [True, False, False, True, None]
