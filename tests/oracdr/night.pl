# A night under ORAC-DR's own recipe parser, launcher, parameters and base classes.

use strict;
use warnings;

use ORAC::Frame;
use ORAC::Group;
use ORAC::Msg::EngineLaunch;
use ORAC::Msg::MessysLaunch;
use ORAC::Print;
use ORAC::Recipe;
use ORAC::Recipe::Parameters;
use ORAC::Version;

use Harness;

my ($parameter_file, @steps) = given_values();
ORAC::Print->new->prefix('ORAC says: ');
ORAC::Msg::MessysLaunch->new->config(timeout => 5000);
my $launcher = tie my %Mon, 'ORAC::Msg::EngineLaunch';

my @outcomes;
for my $step (@steps) {
    my $frame = ORAC::Frame->new;
    $frame->hdr(FILTER => '850');
    $frame->files(@{$step->{files}});
    my $recipe = ORAC::Recipe->new(NAME => $step->{recipe}, INSTRUMENT => 'SCUBA2_850');
    $recipe->parameters(ORAC::Recipe::Parameters->new($parameter_file));

    after_next_submit { kill KILL => $Mon{FTS2DR}->pid } if $step->{kill};
    my @pipeline = ($frame, ORAC::Group->new, undef, undef, \%Mon);
    my $status   = $recipe->execute(\my $name, \my $primitive, [], @pipeline);
    push @outcomes, [$status, [$frame->files], exists $Mon{FTS2DR} ? $Mon{FTS2DR}->pid : undef];
}

delete $Mon{FTS2DR};
my $is_relaunched = $Mon{FTS2DR}->contact;
report(\@outcomes, $is_relaunched, scalar $launcher->contact_all, DREngine::Control->timeout);
