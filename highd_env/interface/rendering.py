"""A top view that follows the egos. Imported only when something is drawn."""

import functools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from highd_env.data.recording import FRAME_TIME, Carriageway
from highd_env.models.bodies import EGO
from highd_env.sim.shared import SharedSimulator
from highd_env.sim.simulator import Simulator
from highd_env.sim.state import Car
from highd_env.sim.traffic.vehicles import is_parked
from highd_env.sim.view import EpisodeView
from highd_env.support.arrays import Array
from highd_env.support.records import Records

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

Colour = tuple[int, int, int]
Legend = Sequence[tuple[str, Colour]]

# Pixels.
_WIDTH = 1200
_CAPTION_HEIGHT = 28
_MARGIN = 8
_SCALE = 7.0  # for each metre, unless several egos are too far apart for that

# Metres.
_BEHIND = 45.0  # that are in view behind the ego
_LEAST_AHEAD = 45.0  # that are in view ahead of the foremost of several
_VERGE = 3.5  # that are in view beside the road
_SHOULDER = 0.6  # of asphalt beyond the outer lines
_DASH = 6
_DASHES_APART = 18

_STRIPES = 5  # of the barrier at a lane's end
_BRAKE_LIGHTS = 1.0  # m/s² from which they come on

_GRASS = (47, 72, 56)
_ASPHALT = (58, 61, 68)
_PAINT = (225, 225, 220)
_BAR = (24, 26, 30)
_EGO = (66, 165, 245)
_ENDED = (120, 150, 180)
_RED = (239, 83, 80)
_REPLAYED = (200, 204, 210)
_DISTURBED = (255, 213, 128)
_STAGED = (255, 138, 60)
_UNSEEN = (104, 108, 116)
_BELIEVED = (95, 240, 255)
_SENSORS_LEGEND = (("not seen", (150, 154, 162)), ("believed", _BELIEVED))


class Line(NamedTuple):
    """A path drawn on the road. ``points`` is (n, 2): lon and lat in the road frame."""

    points: Array
    colour: Colour
    width: int = 2


class _Camera(NamedTuple):
    """Where a picture looks."""

    left: float  # m: the lon at its left edge
    middle: float  # m: the lat halfway down its road
    height: int  # pixels below the caption
    zoom: float  # pixels for each metre along the road

    def pixel(self, lon: float, lat: float) -> tuple[float, float]:
        x = (lon - self.left) * self.zoom
        y = _CAPTION_HEIGHT + self.height / 2 - (lat - self.middle) * _SCALE
        return x, y

    @property
    def right(self) -> float:
        return self.left + _WIDTH / self.zoom

    def may_show(self, cars: Records[Car]) -> Array:
        """Return (cars,) whether each is near enough to reach into the picture."""
        lons = cars["lon"]
        return (lons + cars["length"] > self.left) & (lons - cars["length"] < self.right)

    def box_of(self, car: Car) -> pygame.Rect:
        corner = self.pixel(car.lon - car.length / 2, car.lat + car.width / 2)
        return pygame.Rect(corner, (max(car.length * self.zoom, 1), car.width * _SCALE))


class _Ego(NamedTuple):
    """An ego as it is drawn."""

    car: Car
    colour: Colour
    is_followed: bool  # whether the camera keeps it in view


def draw(
    simulator: Simulator,
    index: int,
    lines: Sequence[Line] = (),
    caption: str = "",
    legend: Legend = (),
) -> pygame.Surface:
    """Draw one row of a simulator. All frames of a data set have the same size, as video needs."""
    view = simulator.view(index)
    egos = _egos_of(simulator, index)
    widest = simulator.roads["markings"].max()
    height = 2 * round((widest + 2 * _VERGE) * _SCALE / 2)  # an even number, as video needs too
    followed = [ego.car.lon for ego in egos if ego.is_followed]
    span = _BEHIND + max(followed) - min(followed) + _LEAST_AHEAD
    zoom = min(_WIDTH / span, _SCALE)
    camera = _Camera(min(followed) - _BEHIND, view.road.markings[-1] / 2, height, zoom)

    surface = pygame.Surface((_WIDTH, _CAPTION_HEIGHT + height))
    _draw_road(surface, camera, view.road.markings)
    for lane, lon in sorted(view.road.lane_ends.items(), key=lambda end: end[1]):
        _draw_lane_end(surface, camera, view.road, lane, lon)
    for line in lines:
        points = [camera.pixel(*point) for point in line.points.tolist()]
        pygame.draw.lines(surface, line.colour, False, points, line.width)
        pygame.draw.circle(surface, line.colour, points[-1], line.width + 2)
    others = view.present[~np.isin(view.present["track"], [ego.car.track for ego in egos])]
    for car in others[camera.may_show(others)][::-1]:  # the replayed ones lowest
        _draw_vehicle(surface, camera, car, _colour_of(car, view))
    for number, ego in enumerate(egos):
        _draw_vehicle(surface, camera, ego.car, ego.colour)
        if len(egos) > 1:
            _draw_number(surface, camera, ego.car, number)
    if view.believed is not None:
        legend = (*legend, *_SENSORS_LEGEND)
        for car in view.believed:
            outline = camera.box_of(car).inflate(4, 4)
            pygame.draw.rect(surface, _BELIEVED, outline, 1, border_radius=3)

    time = view.age * FRAME_TIME
    status = f"{simulator.dataset.label}   {view.id}   {time:.1f} s"
    if len(egos) == 1:
        status += f"   {egos[0].car.v_lon:.1f} m/s"
    _draw_caption(surface, caption, status, legend)
    return surface


def _egos_of(simulator: Simulator, index: int) -> list[_Ego]:
    """Return a row's egos by their numbers. Of several, those that ended earlier may leave view."""
    view = simulator.view(index)
    if not isinstance(simulator, SharedSimulator):
        return [_Ego(view.vehicles[EGO], _RED if view.result.terminated else _EGO, True)]
    cars = {car.track: car for car in view.vehicles[: view.egos]}
    own_views = [simulator.view(number) for number in range(view.egos)]
    latest = max(own.age for own in own_views)
    egos = []
    for own in own_views:
        car = cars[own.vehicles[EGO].track]
        is_current = own.age > latest - simulator.dt / FRAME_TIME and not is_parked(car.lon)
        colour = _EGO if is_current else _ENDED
        egos.append(_Ego(car, _RED if own.result.terminated else colour, is_current))
    return egos


def _draw_number(surface: pygame.Surface, camera: _Camera, car: Car, number: int) -> None:
    text = _font().render(str(number), True, _PAINT)
    box = camera.box_of(car)
    surface.blit(text, text.get_rect(midleft=(box.right + 3, box.centery + 1)))


def _draw_road(surface: pygame.Surface, camera: _Camera, markings: Array) -> None:
    surface.fill(_GRASS)
    _, top = camera.pixel(0, markings[-1] + _SHOULDER)
    surface.fill(_ASPHALT, (0, top, _WIDTH, (markings[-1] + 2 * _SHOULDER) * _SCALE))
    for lat in (markings[0], markings[-1]):
        _, y = camera.pixel(0, lat)
        surface.fill(_PAINT, (0, y - 1, _WIDTH, 2))
    first_dash = camera.left // _DASHES_APART * _DASHES_APART
    for lat in markings[1:-1]:
        for lon in np.arange(first_dash, camera.right, _DASHES_APART):
            start = camera.pixel(lon, lat)
            pygame.draw.line(surface, _PAINT, start, camera.pixel(lon + _DASH, lat))


def _draw_lane_end(
    surface: pygame.Surface, camera: _Camera, road: Carriageway, lane: int, lon: float
) -> None:
    """Draw a striped barrier across a lane, and beyond it grass up to the road's new edge."""
    is_on_the_right = all(outer in road.lane_ends for outer in range(lane))
    x, right = camera.pixel(lon, road.markings[lane])
    _, left = camera.pixel(lon, road.markings[lane + 1])
    if x > _WIDTH:
        return
    start = max(x, 0)
    shoulder = _SHOULDER * _SCALE
    if is_on_the_right:
        edge = left
        surface.fill(_GRASS, (start, left + shoulder, _WIDTH, surface.height))
    else:
        edge = right
        surface.fill(_GRASS, (start, 0, _WIDTH, right - shoulder))
    surface.fill(_PAINT, (start, edge - 1, _WIDTH, 2))
    stripe = (right - left) / _STRIPES
    for number in range(_STRIPES):
        colour = _PAINT if number % 2 else _RED
        pygame.draw.rect(surface, colour, (x, left + number * stripe, _SCALE, stripe + 1))


def _colour_of(car: Car, view: EpisodeView) -> Colour:
    if view.believed is not None and car.track not in view.believed["track"]:
        return _UNSEEN
    if car.staged:
        return _STAGED
    is_disturbed = not car.as_recorded and view.road.script is None
    return _DISTURBED if is_disturbed else _REPLAYED


def _draw_vehicle(surface: pygame.Surface, camera: _Camera, car: Car, colour: Colour) -> None:
    box = camera.box_of(car)
    pygame.draw.rect(surface, colour, box, border_radius=3)
    if car.a_lon < -_BRAKE_LIGHTS:
        pygame.draw.rect(surface, _RED, (box.left, box.top, 3, box.height))


def _draw_caption(surface: pygame.Surface, caption: str, status: str, legend: Legend) -> None:
    """Write the caption and the status along the top, and the legend along the bottom."""
    surface.fill(_BAR, (0, 0, _WIDTH, _CAPTION_HEIGHT))
    surface.blit(_font().render(caption, True, _PAINT), (_MARGIN, 7))
    text = _font().render(status, True, _PAINT)
    surface.blit(text, (_WIDTH - _MARGIN - text.get_width(), 7))
    x = _MARGIN
    for label, colour in legend:
        text = _font().render(label, True, colour)
        surface.blit(text, (x, surface.height - 17))
        x += text.get_width() + 18


@functools.cache
def _font() -> pygame.font.Font:
    pygame.font.init()
    return pygame.font.Font(None, 21)


def to_array(surface: pygame.Surface) -> Array:
    """Return the picture as (height, width, 3) uint8."""
    return np.ascontiguousarray(pygame.surfarray.array3d(surface).swapaxes(0, 1))


class Window:
    """Shows frames in real time."""

    def __init__(self, frame_rate: float) -> None:
        pygame.display.init()
        pygame.display.set_caption("HighD-v0")
        self._clock = pygame.time.Clock()
        self._frame_rate = frame_rate

    def show(self, surface: pygame.Surface) -> None:
        screen = pygame.display.get_surface() or pygame.display.set_mode(surface.size)
        screen.blit(surface, (0, 0))
        pygame.event.pump()
        self._clock.tick(self._frame_rate)
        pygame.display.flip()

    def close(self) -> None:
        pygame.display.quit()
