"""A car cuts in when the ego is near, and then brakes. Where do two agents crash?"""

from benchmarks import sweep
from highd_env import scenarios as sc


@sc.family(gap=(10, 60), speed=(15, 25))
def cut_in(gap, speed):
    steps = [
        sc.ChangeLane(to=0, duration=3, when=sc.GapBelow(gap)),
        sc.ChangeSpeed(to=10, rate=3, when=sc.After(2)),
    ]
    return sc.Scenario(
        road=sc.Road(lanes=2),
        ego=sc.Ego(lane=0, speed=30),
        vehicles=[sc.Vehicle(lane=1, lon=100, speed=speed, steps=steps)],
        duration=25,
        cue=sc.GapBelow(gap),
    )


grid = {"gap": "10:60:6", "speed": "15:25:5"}
summary = sweep(cut_in, ["scmpc", "idm"], grid=grid, out="runs/cut_in")
for agent, counts in summary["agents"].items():
    print(f"{agent}: {counts['crashes']} crashes, of which {counts['avoidable']} were avoidable")
print("The maps are in runs/cut_in/maps.pdf, and report.html beside it plays each case.")
