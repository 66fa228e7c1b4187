"""Write the picture that `--plot` asks for. Importing this loads matplotlib."""

from matplotlib.figure import Figure

from kcactors.cli.output.messages import say
from kcactors.plotting.drawing import FIGURE_INCHES, draw
from kcactors.plotting.scene import Scene


def write_picture(scene: Scene, path: str) -> None:
    # A figure made without pyplot needs no display.
    figure = Figure(figsize=FIGURE_INCHES, layout="constrained")
    draw(scene, figure.add_subplot())
    figure.savefig(path, dpi=150, bbox_inches="tight")
    say(f"wrote {path}")
