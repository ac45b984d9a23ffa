"""The actions that a pipeline needs around its jobs. They work on files, on the viewer's thread."""

from functools import partial
from pathlib import Path

from drengine import formats
from drengine.engine.roots import DataRoots
from drengine.engine.settings import Limits
from drengine.engine.viewer import Viewer
from drengine.formats.disk import replacing
from drengine.look.representative import representative_spectrum
from drengine.look.subject import Subject
from drengine.model.errors import BadDataError, BadParameterError, ForbiddenError, NotFoundError
from drengine.model.header import Header
from drengine.model.trace import Tracer
from drengine.recipes.fts2.select import kind_of
from drengine.wire.reply import Reply
from drengine.wire.request import Arguments, Request

_PNG = b"\x89PNG"


class FileActions:
    def __init__(self, viewer: Viewer, roots: DataRoots, limits: Limits) -> None:
        self._viewer, self._roots = viewer, roots
        self._limits = formats.ReadLimits(cube_bytes=limits.cube_bytes)

    async def classify(self, request: Request) -> Reply:
        arguments = Arguments("CLASSIFY", request.arguments)
        given = arguments.take("in")
        arguments.finish()
        names = given if isinstance(given, list | tuple) else [given]
        if not names or not all(isinstance(name, str) for name in names):
            raise BadParameterError("in must name one or more raw files")
        return await self._viewer.work(partial(self._classified, list(map(str, names))))

    async def preview(self, request: Request) -> Reply:
        arguments = Arguments("PREVIEW", request.arguments)
        source, picture, spectrum = map(arguments.text, ("in", "picture", "spectrum"))
        arguments.finish()
        if not source or not (picture or spectrum):
            raise BadParameterError("PREVIEW takes in, and picture or spectrum or both")
        return await self._viewer.work(partial(self._previewed, source, picture, spectrum))

    def _classified(self, names: list[str]) -> Reply:
        return Reply({"files": list(map(self._facts, names))})

    def _facts(self, name: str) -> dict[str, object]:
        """A bad file must not hide what the others are."""
        try:
            [file] = formats.read_input([self._roots.input(name)], self._limits)
        except (NotFoundError, BadDataError):
            return {
                "path": name,
                "kind": "unreadable",
                "subarray": "",
                "observation": "",
                "last": True,
            }
        header = Header(file.header)
        return {
            "path": file.source,
            "kind": kind_of(file),
            "subarray": header.text("SUBARRAY").lower(),
            "observation": header.text("OBSID") or header.text("OBSNUM"),
            "last": header.text("OBSEND") != "F",
        }

    def _previewed(self, source: str, picture: str | None, spectrum: str | None) -> Reply:
        from drengine.look.figure import draw, picture_of

        path, written = self._roots.input(source), {}
        subject = Subject(next(formats.read_input([path], self._limits)), _no_tracer)
        if spectrum:
            output = formats.Output(self._roots.output(spectrum, [path]))
            written["spectrum"] = str(output.write(representative_spectrum(subject)))
        if picture:
            target = self._roots.output(picture, [path], _picture_path)
            _spare_other_files(target)
            figure = draw(subject, [subject.brightest_pixel], path.name, False, with_traces=False)
            content = picture_of(figure, "png", dpi=80)
            with replacing(target) as file:
                file.write(content)
            written["picture"] = str(target)
        return Reply({**written})


def _no_tracer() -> Tracer:
    raise NotFoundError("a preview does not read the input")


def _picture_path(given: str) -> Path:
    if not given.lower().endswith(".png"):
        raise BadParameterError(f"the picture {given} must end in .png")
    return Path(given)


def _spare_other_files(target: Path) -> None:
    if target.exists():
        with target.open("rb") as file:
            if file.read(len(_PNG)) not in (b"", _PNG):
                raise ForbiddenError(f"{target} is not a picture, so it is kept")
