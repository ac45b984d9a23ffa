# Source this after ORAC-DR's own set-up, from bash or zsh. FTS-2 observations then go to drengine.
drengine_oracdr=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)
export PERL5LIB="$drengine_oracdr/lib${PERL5LIB:+:$PERL5LIB}"
export ORAC_RECIPE_DIR="$drengine_oracdr/night:$drengine_oracdr/recipes${ORAC_RECIPE_DIR:+:$ORAC_RECIPE_DIR}"
export ORAC_PRIMITIVE_DIR="$drengine_oracdr/primitives${ORAC_PRIMITIVE_DIR:+:$ORAC_PRIMITIVE_DIR}"
unset drengine_oracdr
