package NDF;

# Only what ORAC-DR needs in order to compile without Starlink.
use constant VAL__BADD => -1.7976931348623157e308;

1;
