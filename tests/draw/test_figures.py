import pytest

from evacgym import InputError
from evacgym.draw.figures import new_figure, save_figure

KINDS = "png", "svg", "pdf"


@pytest.mark.parametrize("kind", KINDS)
def test_a_picture_replaces_one_of_ours_or_an_empty_file_and_never_a_users(kind, tmp_path):
    path, figure = tmp_path / f"floor.{kind}", new_figure(4, 3)
    figure.add_subplot().plot(range(500), marker="o")
    path.touch()
    save_figure(figure, path, KINDS)
    save_figure(figure, path, KINDS)
    figure.savefig(path)
    theirs = path.read_bytes()
    with pytest.raises(InputError, match="evacgym did not make it"):
        save_figure(figure, path, KINDS)
    assert path.read_bytes() == theirs
