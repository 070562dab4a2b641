# A differential-drive robot leaves a charging bay, passes a door and crosses a room of pillars, by CIAO.
vehicle: {model: differential, radius: 0.3}
planner: {method: ciao}
start: [0.6, 1, 3.1416]
goal: [11, 1, -1.5708]
bounds: [0, 0, 12, 7]
obstacles:
  - polyline: [[0, 1.5], [1.4, 1.5]]
  - polyline: [[0, 0.5], [1.4, 0.5]]
  - polygon: [[3.9, 0], [4.1, 0], [4.1, 4.4], [3.9, 4.4]]
  - polygon: [[3.9, 5.3], [4.1, 5.3], [4.1, 7], [3.9, 7]]
  - polygon: [[9, 0], [10.2, 0], [10.2, 2.6], [9, 2.6]]
  - circle: {center: [5.8, 4.2], radius: 0.4}
  - circle: {center: [6.3, 2.2], radius: 0.4}
  - circle: {center: [7.3, 5.6], radius: 0.4}
  - circle: {center: [7.9, 3.6], radius: 0.4}
  - circle: {center: [10, 4.6], radius: 0.4}
