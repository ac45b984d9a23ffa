import pytest

from drengine.engine.roots import DataRoots
from drengine.model.errors import BadParameterError, ForbiddenError, NotFoundError


@pytest.fixture
def roots(tmp_path):
    for name in ["first", "second", "first-but-outside"]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "scan.sdf").touch()
    links = {
        "way_out": "../first-but-outside",
        "leak.sdf": "../first-but-outside/scan.sdf",
        "dangling.sdf": "../first-but-outside/absent.sdf",
        "alias.sdf": "scan.sdf",
        "loop": "loop",
    }
    for name, target in links.items():
        (tmp_path / "first" / name).symlink_to(target)
    return DataRoots([tmp_path / "first", tmp_path / "second"])


def test_relative_paths_start_at_the_first_root(roots, tmp_path):
    source = roots.input("scan")
    assert source == tmp_path / "first" / "scan.sdf"
    assert roots.output("../second/out.npz", [source]) == tmp_path / "second" / "out.npz"


def test_a_root_may_itself_be_a_link(tmp_path, roots):
    (tmp_path / "tonight").symlink_to("second")
    linked = DataRoots([tmp_path / "tonight"])
    assert linked.input(f"{tmp_path}/tonight/scan") == tmp_path / "second" / "scan.sdf"


@pytest.mark.parametrize(
    "given",
    [
        "../first-but-outside/scan",
        "../first-but-outside/absent",
        "../absent/scan",
        "{top}/first-but-outside/scan.sdf",
        "{top}/first",
        "way_out/scan",
        "way_out/absent",
        "leak",
        "dangling",
        "loop/../way_out/scan",
    ],
)
def test_outside_is_forbidden_whether_or_not_it_exists(roots, tmp_path, given):
    given = given.format(top=tmp_path)
    with pytest.raises(ForbiddenError) as reading:
        roots.input(given)
    with pytest.raises(ForbiddenError) as writing:
        roots.output(given, [roots.input("scan")])

    expected = f"{given} is outside the data roots ({tmp_path}/first, {tmp_path}/second)"
    assert str(reading.value) == str(writing.value) == expected


@pytest.mark.parametrize("given", ["scan", "./scan.sdf", "../first/scan", "alias", "hard"])
def test_the_output_is_never_the_input(roots, given):
    source = roots.input("scan")
    source.with_name("hard.sdf").hardlink_to(source)
    with pytest.raises(BadParameterError, match="would overwrite the input"):
        roots.output(given, [source])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("a\0b", "unprintable"),
        ("a\nb", "unprintable"),
        ("a\udcffb", "unprintable"),
        ("é" * 127, "too long"),
        ("a/" * 3000, "too long"),
    ],
    ids=["NUL", "newline", "surrogate", "long with its extension", "deep"],
)
def test_impossible_names_are_clean_errors(roots, given, cause):
    with pytest.raises(BadParameterError, match=cause):
        roots.input(given)


@pytest.mark.parametrize("given", ["absent", "scan.sdf/below", "loop/scan"])
def test_missing_input_is_not_found(roots, given):
    with pytest.raises(NotFoundError):
        roots.input(given)


def test_a_link_with_no_extension_does_not_show_whether_its_target_exists(roots, tmp_path):
    for name, target in ("there", "scan.sdf"), ("gone", "absent.sdf"):
        (tmp_path / "first" / name).symlink_to(f"../first-but-outside/{target}")
        with pytest.raises(ForbiddenError):
            roots.input(name)


@pytest.mark.parametrize("outside", ["first-but-outside", "absent", "link"])
def test_a_way_back_in_does_not_show_what_lies_outside(roots, tmp_path, outside):
    (tmp_path / "link").symlink_to("/")
    with pytest.raises(ForbiddenError):
        roots.input(f"../{outside}/../first/scan")


def test_the_daemons_own_files_are_not_data(roots):
    guarded = roots.without([roots.input("scan")])
    for given in "scan", "alias":
        with pytest.raises(ForbiddenError, match="daemon's own files"):
            guarded.input(given)
