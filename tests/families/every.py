from tests.families.abroad import MANY_ROOTS, REJECTS_ONLY, SHARED_ROOT, VERSIONED
from tests.families.features import FEATURES
from tests.families.ontario import ELECTRICITY, GAS

FAMILIES = (ELECTRICITY, GAS, SHARED_ROOT, REJECTS_ONLY, VERSIONED, MANY_ROOTS, FEATURES)
