"""The disturbances. They are declared in `ra_solvers.disturbances.kinds`, where planners read them too."""

from ra_solvers.disturbances import *  # noqa: F403
