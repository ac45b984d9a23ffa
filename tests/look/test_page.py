"""The quick look in a real browser."""

import re
import shutil
from dataclasses import replace
from urllib.parse import urljoin

import numpy as np
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

import drengine
from drengine.cli.night import write_night
from drengine.simulate import SkySource, simulate_observation, simulate_sky, simulate_spire

MARKUP = '<img src=x onerror="document.title=1"><a href="x">&amp;'
TIMEOUT_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed (Debian: chromium)")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def home(daemon):
    return urljoin(daemon.soap_address, "/")


@pytest.fixture
def page(browser, home):
    """Fails the test if the page breaks, or asks for anything but the daemon."""
    faults = []
    with browser.new_page(viewport={"width": 1400, "height": 900}) as page:
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line))
        page.on("request", lambda sent: sent.url.startswith((home, "data:")) or faults.append(sent))
        page.goto(home)
        yield page
    assert faults == []


@pytest.fixture
def engine(daemon):
    with drengine.Client(daemon.zmq_address) as client:
        yield client


def shows(page, job):
    expect(page.locator("#facts")).to_contain_text(job)
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def curves(page, plot, axis="y"):
    script = f"plot => plot.data.map(curve => [curve.name, Array.from(curve.{axis})])"
    return [(name, np.array(values)) for name, values in page.locator(f"#{plot}").evaluate(script)]


def click_pixel(page, y, x):
    script = """(plot, [y, x]) => {
        const {xaxis, yaxis} = plot._fullLayout;
        return {x: xaxis._offset + xaxis.l2p(x), y: yaxis._offset + yaxis.l2p(y)};
    }"""
    # Plotly clicks on what is under a hovering pointer, and forgets that whenever it redraws.
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    position = page.locator("#map").evaluate(script, [y, x])
    page.locator("#map").hover(position=position)
    expect(page.locator("#map .hovertext")).to_contain_text(f"y={y} x={x}")
    page.locator("#map").click(position=position)
    expect(page.locator("#chosen")).to_contain_text(f"y={y} x={x}")
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def test_a_job_appears_and_its_pixels_can_be_explored(page, engine, folder):
    source = drengine.write(
        simulate_observation(shape=(3, 4), dead_fraction=0).dataset, folder / "a"
    )
    job = engine.submit(source, folder / "spectra é")
    shows(page, job)
    result = drengine.read(out := engine.wait(job))
    expect(page.locator("#map-choice label")).to_have_text(
        ["Band power", "ZPD", "Phase RMS", "Quality"]
    )

    click_pixel(page, 2, 1)
    (_, low), (_, high), (name, spectrum) = curves(page, "spectrum")
    assert name.startswith("y=2 x=1")
    np.testing.assert_array_equal(spectrum, result["spectrum"][:, 2, 1])
    np.testing.assert_allclose((high - low) / 2, result["variance"][:, 2, 1] ** 0.5, rtol=1e-4)
    assert len(dict(curves(page, "interferogram"))["glitch"])
    assert dict(curves(page, "phase")).keys() >= {"forward", "forward, fit", "backward"}

    page.get_by_label("Overlay").check()
    page.get_by_text("GHz").click()
    page.get_by_text("ZPD", exact=True).click()
    click_pixel(page, 0, 3)
    *_, (_, ghz) = both = curves(page, "spectrum", "x")
    assert len(both) == 6
    np.testing.assert_allclose(ghz, 29.9792458 * result["wavenumber"])
    np.testing.assert_array_equal(page.evaluate("map.data[0].z"), result["zpd"])

    box, before = (
        page.locator("#spectrum").bounding_box(),
        page.evaluate("spectrum.layout.xaxis.range"),
    )
    page.mouse.move(box["x"] + 300, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 80, steps=3)
    page.mouse.up()
    page.wait_for_timeout(50)
    low, high = page.evaluate("spectrum.layout.xaxis.range")
    assert before[0] < low < high < before[1]

    with page.expect_download() as download:
        page.get_by_text("Download").click()
    assert download.value.suggested_filename == "spectra é.sdf"
    assert download.value.path().read_bytes() == out.read_bytes()


def test_text_stays_text_and_a_failure_shows_its_cause(page, engine, folder):
    marked = replace(drengine.read(folder / "in"), title=MARKUP, units={"signal": MARKUP})
    done = engine.submit(drengine.write(marked, folder / f"{MARKUP}.npz"), folder / "out.npz")
    shows(page, done)
    for place in "#name", "#facts", "#jobs", "#spectrum .ytitle":
        expect(page.locator(place)).to_contain_text(MARKUP)

    failed = engine.submit(folder / f"absent {MARKUP}")
    shows(page, failed)
    expect(page.locator("#problem")).to_have_text(
        f"NOT_FOUND: {folder}/absent {MARKUP}.sdf does not exist"
    )
    expect(page.locator("#panels")).to_be_hidden()
    assert page.locator("img, #panels svg a").count() == 0

    page.locator(f"#jobs a[href='#{done}']").click()
    shows(page, done)
    expect(page.get_by_label("Follow")).not_to_be_checked()
    expect(page.locator("#panels")).to_be_visible()


def test_another_jobs_output_is_never_shown_as_this_ones(page, home, engine, folder):
    scan = drengine.read(folder / "in")
    with_positions = {"signal": scan["signal"][:, 0, 0], "position": scan["position"]}
    payload = engine.submit(with_positions, folder / "single")
    shows(page, payload)
    expect(page.locator("#chosen")).to_have_text("the detector")
    expect(page.locator("#interferogram")).to_be_visible()

    first, second = (engine.submit(folder / "in", folder / "out") for _ in range(2))
    shows(page, second)
    page.goto(f"{home}#{first}")
    expect(page.locator("#problem")).to_contain_text(f"replaced since job {first}")
    expect(page.locator("#panels")).to_be_hidden()
    page.goto(f"{home}#{payload}")
    expect(page.locator("#no-trace")).to_contain_text("only the latest job's payload is kept")


@pytest.mark.parametrize(
    ("path", "status"),
    [("absent/array", 404), ("{job}/pixels/6", 422), ("{job}/pixels/-1", 404), ("%00/output", 404)],
)
def test_the_routes_refuse_what_is_not_there(home, engine, folder, path, status):
    job = engine.obey("DATAREDUCTION", {"in": folder / "in"}).result["job"]
    url = f"{home}look/jobs/{path.format(job=job)}"
    assert requests.get(url, timeout=60).status_code == status


def test_warnings_and_the_recipe_stand_out_in_light_and_dark(page, engine, folder):
    scan = drengine.read(folder / "in")
    one = {"signal": scan["signal"][:, 0, 0], "position": scan["position"]}
    job = engine.submit(one, folder / "warned", taps=4)
    shows(page, job)
    row = page.locator(f"#jobs a[href='#{job}']")
    expect(row.locator(".badge.warned")).to_contain_text("warning")
    expect(row).to_contain_text("fts2")
    expect(page.locator("#warnings")).to_contain_text("taps is ignored")
    expect(page.locator("#messages")).not_to_contain_text("taps is ignored")
    assert (
        page.locator("#warnings").bounding_box()["y"] < page.locator("#panels").bounding_box()["y"]
    )
    expect(page.locator("#array")).to_be_hidden()

    page.emulate_media(color_scheme="dark")
    expect(page.locator("#spectra")).to_have_css("background-color", "rgb(27, 34, 43)")
    expect(page.locator("#spectrum .main-svg").first).to_have_css(
        "background-color", "rgb(27, 34, 43)"
    )


@pytest.mark.long
def test_spires_detectors_are_chosen_on_the_sky(page, engine, folder):
    star = simulate_spire("low", shape=(3, 3))
    source, tables = drengine.write(star.dataset, folder / "s"), folder / "tables.npz"
    drengine.write(star.calibration, tables)
    shows(page, engine.submit(source, folder / "star", recipe="spire", calibration=str(tables)))
    expect(page.locator("#facts")).to_contain_text("recipe spire")
    expect(page.locator("#chosen button")).to_have_count(2)
    legend, data = (
        page.locator(f"#spectrum .{one}").bounding_box() for one in ("legend", "nsewdrag")
    )
    assert legend["y"] + legend["height"] <= data["y"]

    disc = page.locator("#map .point").nth(2).bounding_box()
    middle = disc["x"] + disc["width"] / 2, disc["y"] + disc["height"] / 2
    page.mouse.move(*middle)
    expect(page.locator("#map .hovertext")).to_contain_text("detector 2")
    page.mouse.click(*middle)
    expect(page.locator("#chosen button")).to_have_text([re.compile("^detector 2 at")])


def test_a_sky_cube_is_shown_in_ra_and_dec(page, engine, folder):
    scene = simulate_sky([SkySource(60)], scans=2, rows=range(16, 30), columns=range(9, 23))
    paths = [str(path) for path in write_night([scene], folder)[0]]
    arguments = {"in": paths, "out": str(folder / "cube.fits"), "projection": "beam"}
    shows(page, engine.obey("DATAREDUCTION", arguments).result["job"])
    expect(page.locator("#map")).to_contain_text("-05:22")
    expect(page.locator("#spectrum")).to_contain_text("at 05:35:14.4 -05:22:12")
