"""The night's recipes on core Perl alone, with stand-ins for ORAC-DR's frame, group and indexes."""

import numpy as np
import pytest

import drengine
from drengine.cli.night import write_night
from drengine.simulate.sky import simulate_night
from tests.oracdr.perl import OK, run_perl

NIGHT = r"""
use DREngine::Calibration;
use DREngine::Night 'reduce_for_night';
package ORAC::Index {
    my %entries;
    $INC{'ORAC/Index.pm'} = 1;
    sub new { bless {entries => $entries{$_[1]} //= []} }
    sub add { unshift @{$_[0]{entries}}, [$_[1], $_[2]{SUBARRAY}] }
    sub choosebydt { (map { $_->[0] } grep { $_->[1] =~ $_[2]{SUBARRAY} } @{$_[0]{entries}})[0] }
    sub chooseby_negativedt { &choosebydt }
    sub zeropathindex { $_[0] }
    sub zeropathnoupdate { 0 }
}
sub PlainFrame::product { }
sub PlainFrame::allow_header_sync { }
sub PlainFrame::name { 'group' }
my ($task, $index, @seen) = (DREngine::Task->new, ORAC::Index->new('zpd'));
for (@given) {
    my ($purpose, $object, $file, $settings) = @$_;
    my $frame = plain_frame({ORACTIME => 1, OBJECT => $object}, $file);
    my $group = plain_frame({}, 'gs1');
    no warnings 'redefine';
    local *PlainFrame::file = sub { $_[0]{files}[($_[1] // 1) - 1] };
    push @seen, [reduce_for_night(
        task => $task, frame => $frame, group => $group, settings => $settings, purpose => $purpose,
        calibration => DREngine::Calibration->new($index, $frame)), $frame->files, $group->files];
}
report(@seen);
"""


@pytest.mark.long
def test_calibrations_flow_to_the_cube_as_files_arrive(daemon, folder):
    *files, _ = write_night(simulate_night(shape=(12, 12), scans=2, is_whole=True)[:3], folder)
    settings = {"DRENGINE_CALIBRATOR_FLUX": 400, "DRENGINE_ZERO_FILL": 2}
    frames = [
        (purpose, "OBJECT", path.stem, settings)
        for purpose, own in zip(("zpd", "calibrator", "science"), files, strict=True)
        for path in sorted(own, key=lambda path: path.name[3:])
    ]
    outcome = run_perl(
        NIGHT,
        *frames,
        cwd=folder,
        DRENGINE_ADDRESS=daemon.soap_address,
        PERL5OPT="-MStarlinksPerl=core",
    )
    assert {one[0] for one in outcome.values} == {OK}, outcome.printed
    assert outcome.values[-8][1:] == [frames[-8][2], "gs1"]
    assert outcome.values[-4][1:] == ["s8d20140101_00003_spec", "gs1"]
    assert outcome.values[-1][1:] == ["s8c20140101_00003_spec", "gs1_reduced"]

    given = {"zpd_map": drengine.write(drengine.reduce(files[0], product="zpd_map"), folder / "z")}
    gain = drengine.reduce(files[1], product="flux_calibration", calibrator_flux=400, **given)
    given |= {"flux_calibration": drengine.write(gain, folder / "g"), "zero_fill": 2}
    expected = drengine.reduce(files[2], projection="beam", **given)["spectrum"]
    np.testing.assert_allclose(
        drengine.read(folder / "gs1_reduced")["spectrum"], expected, 2e-6, 1e-5
    )
