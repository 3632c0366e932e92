import pytest

from designkit.io.tables.reading import load_table

X = [0.5, 1.5, 1.25, 0.5]
NAMES = "ID,run,Nr,No.,#,Sample ID,point_id,node,rownames,Unnamed: 0,,RunOrder,sampleid,Lfd. Nr."


@pytest.mark.parametrize("name", NAMES.split(","))
@pytest.mark.parametrize("values", [[1, 2, 3, 4], [3, 0, 2, 1], [101, 102, 107, 110], list("abcd")])
@pytest.mark.filterwarnings("error")
def test_a_counter_labels_the_points_wherever_it_stands(name, values):
    for columns in ({name: values, "x": X}, {"x": X, name: values}):
        table = load_table(columns)
        assert table.is_counter(name)
        assert table.matrix()[1:] == (("x",), list(map(str, values)))


@pytest.mark.parametrize(
    "columns",
    [
        *({name: [1, 2, 3, 4]} for name in ("dose", "day", "X", "n", "acid", "Mach number")),
        {"ID [mm]": [1, 2, 3, 4]},
        {"ID": [10, 12, 16, 20], "OD": [12, 15, 20, 25]},
        {"index": [1.33, 1.5, 1.6, 2.4]},
        {"sample": [10, 10, 20, 20]},
        {"sample": ["clay", "sand", "clay", "sand"]},
        {"batch id": [1, 1, 2, 2]},
    ],
)
def test_a_variable_is_no_counter(columns):
    table = load_table(columns | {"y": X})
    assert not table.is_counter(table.names[0])
