"""A top view that follows the ego. Imported only when something is drawn."""

import functools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_TIME
from highd_env.sim.simulator import Simulator
from highd_env.support.arrays import Array, Record

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

Colour = tuple[int, int, int]
Legend = Sequence[tuple[str, Colour]]

_WIDTH, _CAPTION_HEIGHT = 1200, 28  # pixels
_SCALE = 7.0  # pixels per metre
_BEHIND, _VERGE = 45.0, 3.5  # m in view behind the ego, and beside the road
_GRASS, _ASPHALT, _PAINT, _BAR = (47, 72, 56), (58, 61, 68), (225, 225, 220), (24, 26, 30)
_EGO, _CRASHED = (66, 165, 245), (239, 83, 80)
_REPLAYED, _DISTURBED, _STAGED = (200, 204, 210), (255, 213, 128), (255, 138, 60)
_UNSEEN, _BELIEVED = (104, 108, 116), (95, 240, 255)
_SENSED = ("not seen", (150, 154, 162)), ("believed", _BELIEVED)


class Line(NamedTuple):
    """A path drawn on the road. ``points`` is (n, 2): lon and lat in the road frame."""

    points: Array
    colour: Colour
    width: int = 2


def draw(
    simulator: Simulator,
    index: int,
    lines: Sequence[Line] = (),
    caption: str = "",
    legend: Legend = (),
) -> pygame.Surface:
    """Draw one environment. All frames of a data set have the same size, as video needs."""
    view = simulator.view(index)
    cars, markings = view.vehicles, view.road.markings
    widest = simulator.roads["markings"].max()
    height = 2 * round((widest + 2 * _VERGE) * _SCALE / 2)
    left, middle = cars[0]["lon"] - _BEHIND, markings[-1] / 2

    def pixel(lon: float, lat: float) -> tuple[float, float]:
        return (lon - left) * _SCALE, _CAPTION_HEIGHT + height / 2 - (lat - middle) * _SCALE

    def box_of(car: Record) -> pygame.Rect:
        corner = pixel(car["lon"] - car["length"] / 2, car["lat"] + car["width"] / 2)
        return pygame.Rect(corner, (car["length"] * _SCALE, car["width"] * _SCALE))

    surface = pygame.Surface((_WIDTH, _CAPTION_HEIGHT + height))
    surface.fill(_GRASS)
    surface.fill(
        _ASPHALT, (0, pixel(0, markings[-1] + 0.6)[1], _WIDTH, (2 * middle + 1.2) * _SCALE)
    )
    for lat in markings[[0, -1]]:
        surface.fill(_PAINT, (0, pixel(0, lat)[1] - 1, _WIDTH, 2))
    for lat in markings[1:-1]:
        for lon in np.arange(left // 18 * 18, left + _WIDTH / _SCALE, 18):
            pygame.draw.line(surface, _PAINT, pixel(lon, lat), pixel(lon + 6, lat))
    for line in lines:
        points = [pixel(*point) for point in line.points.tolist()]
        pygame.draw.lines(surface, line.colour, False, points, line.width)
        pygame.draw.circle(surface, line.colour, points[-1], line.width + 2)

    for at, car in reversed(list(enumerate(cars))):
        colour = _REPLAYED if car["as_recorded"] else _DISTURBED
        if at == 0:
            colour = _CRASHED if view.result["terminated"] else _EGO
        elif car["staged"]:
            colour = _STAGED
        if at and view.believed is not None and car["track"] not in view.believed["track"]:
            colour = _UNSEEN
        box = box_of(car)
        pygame.draw.rect(surface, colour, box, border_radius=3)
        if car["a_lon"] < -1:  # brake lights
            pygame.draw.rect(surface, _CRASHED, (box.left, box.top, 3, box.height))
    if view.believed is not None:
        legend = *legend, *_SENSED
        for car in view.believed:
            pygame.draw.rect(surface, _BELIEVED, box_of(car).inflate(4, 4), 1, border_radius=3)

    time, speed = view.age * FRAME_TIME, view.vehicles[0]["v_lon"]
    status = f"{simulator.dataset.label}   {view.id}   {time:.1f} s   {speed:.1f} m/s"
    _draw_caption(surface, caption, status, legend)
    return surface


def _draw_caption(surface: pygame.Surface, caption: str, status: str, legend: Legend) -> None:
    surface.fill(_BAR, (0, 0, _WIDTH, _CAPTION_HEIGHT))
    surface.blit(_font().render(caption, True, _PAINT), (8, 7))
    text = _font().render(status, True, _PAINT)
    surface.blit(text, (_WIDTH - 8 - text.get_width(), 7))
    x = 8
    for label, colour in legend:
        x += surface.blit(_font().render(label, True, colour), (x, surface.height - 17)).width + 18


@functools.cache
def _font() -> pygame.font.Font:
    pygame.font.init()
    return pygame.font.Font(None, 21)


def to_array(surface: pygame.Surface) -> Array:
    """(height, width, 3) uint8."""
    return np.ascontiguousarray(pygame.surfarray.array3d(surface).swapaxes(0, 1))


class Window:
    """Shows frames in real time."""

    def __init__(self, frame_rate: float) -> None:
        pygame.display.init()
        pygame.display.set_caption("HighD-v0")
        self._clock, self._frame_rate = pygame.time.Clock(), frame_rate

    def show(self, surface: pygame.Surface) -> None:
        screen = pygame.display.get_surface() or pygame.display.set_mode(surface.size)
        screen.blit(surface, (0, 0))
        pygame.event.pump()
        self._clock.tick(self._frame_rate)
        pygame.display.flip()

    def close(self) -> None:
        pygame.display.quit()
