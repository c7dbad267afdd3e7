from cellsim.runtime.workspace import *  # noqa: F403
