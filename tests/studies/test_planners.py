from evacgym.studies.planners import crowded, time_and_quality


def test_a_crowd_is_spread_inside_the_building():
    problem = crowded(1, 40, 300, 20)
    assert problem.people.sum() == 300 and not problem.people[problem.graph.exits].any()


def test_no_method_is_expected_to_save_more_than_bb_ip():
    rows = {row["method"]: row for row in time_and_quality(40, 400, 25, "delayed")}
    assert 0 < rows["bb-ip"]["expected"] < rows["bb-ip"]["evacuated"] < 400
    assert rows["lp"]["expected_ratio"] == 1
    assert all(0.8 < row["expected_ratio"] <= 1 <= row["seconds_inside_ratio"] for row in rows.values())
