import pytest
from file_forms import contents, each_saved_form, refusal, written
from hypothesis import given, settings
from hypothesis import strategies as st

from obca_planner import PlanningError, Scenario, load_scenario

ROW = "-6.5,9.25,0.01,1.5,2,1.57,2,3,4,0,0,4,0,4,2.5,10,10,12,10,12,12.75,10,12"
VALUES = ROW.split(",")
LAYOUTS = {
    "semicolons": ";".join(VALUES),
    "tabs": "\t".join(VALUES),
    "spaces": "  ".join(VALUES),
    "column": "\n".join(VALUES),
    "rows of two": "\n".join(",".join(VALUES[at:at + 2]) for at in range(0, len(VALUES), 2)),
    "quoted": ",".join(f'"{value}"' for value in VALUES),
    "exponents": ",".join(f"{float(value):.9E}" for value in VALUES),
    "padded": f",,,\n{ROW},,,\n,,,\n",
    "titled": f"sep=,\nCase 1, by 2.5 m\nx0,y0,yaw0\n# a remark\n{ROW}",
    "decimal commas": ";".join(VALUES).replace(".", ","),
    "decimal commas in a column": "\n".join(VALUES).replace(".", ","),
    "decimal commas in quotes": '","'.join(value.replace(".", ",") for value in VALUES).join('""'),
}


@pytest.fixture
def case(tmp_path):
    return load_scenario(written(tmp_path / "row.csv", ROW))


def test_a_case_has_its_poses_its_polygons_and_the_competition_car(case):
    assert (case.start, case.goal, case.margin) == ((-6.5, 9.25, 0.01, 0, 0), (1.5, 2, 1.57), 0.02)
    assert [each.points.tolist() for each in case.obstacles] == [
        [[0, 0], [4, 0], [4, 2.5]], [[10, 10], [12, 10], [12, 12.75], [10, 12]],
    ]
    assert (case.vehicle.wheelbase, case.vehicle.max_steering_angle) == (2.8, 0.75)


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_case(tmp_path, case, text):
    assert contents(load_scenario(written(tmp_path / "a.CSV", text))) == contents(case)


@each_saved_form
def test_every_encoding_gives_the_same_case(tmp_path, case, save):
    assert contents(load_scenario(written(tmp_path / "a.csv", save(", \n".join(VALUES))))) == contents(case)


def test_whole_numbers_with_no_obstacles_are_a_case(tmp_path):
    assert load_scenario(written(tmp_path / "a.csv", "0,1,0,9,1,0,0")).goal == (9, 1, 0)


def test_far_coordinates_keep_every_digit(tmp_path):
    text = "4123456789.12345,-312345678.987654,0,4123456799.12346,-312345678.987655,0,0"
    case = load_scenario(written(tmp_path / "a.csv", text))
    assert (case.start.x, case.goal.y) == (4123456789.12345, -312345678.987655)


@pytest.mark.parametrize(("text", "cause"), [
    ("", "empty"),
    ("1,2,3", "ends after 3 values"),
    (ROW + ",1", "has 24 values, but 2 obstacles with 7 vertices need 23"),
    (ROW.replace("12.75", ""), "has an empty cell"),
    ("\n".join(VALUES).replace("2.5", "NaN"), "line 15: value 15 is 'NaN'"),
    (ROW.replace("9.25", "#DIV/0!"), "value 2 is '#DIV/0!'"),
    (ROW.replace("2,3,4", "2.5,3,4"), "value 7 is 2.5, but the number of obstacles"),
    (ROW.replace("2,3,4", "2,3,1e300"), "passes the limit"),
    (ROW.replace("-6.5", "4.48438E+09"), "lost its last digits"),
    (ROW.replace("-6.5", '"4,123,456.5"'), "groups its digits"),
    ("\n".join(["n/a", *VALUES[1:]]), "Line 1, 'n/a', was taken for a title"),
])
def test_a_fault_is_named(tmp_path, text, cause):
    message = refusal(load_scenario, written(tmp_path / "a.csv", text))
    assert "a.csv" in message
    assert cause in message


def test_commas_that_fit_both_readings_are_refused(tmp_path):
    # With separating commas it has one polygon of five vertices; with decimal commas, one of three.
    text = "0,0 0,0 0,0 1,5 1 1 1 3 0 0 4 0 4 2"
    assert "could separate values or mark decimals" in refusal(load_scenario, written(tmp_path / "a.csv", text))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, len(ROW)), st.integers(0, 8), st.text(",;-#'\"\n\t 019e._n\u0663", max_size=4))
def test_a_damaged_case_never_raises_anything_else(tmp_path_factory, at, cut, noise):
    path = written(tmp_path_factory.getbasetemp() / "damaged.csv", ROW[:at] + noise + ROW[at + cut:])
    try:
        assert isinstance(load_scenario(path), Scenario)
    except PlanningError as error:
        assert str(error).startswith(str(path))
