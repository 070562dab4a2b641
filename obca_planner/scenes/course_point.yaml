# The course report's one-shot problem: 50 Euler steps of 0.2 s, with its tracking cost.
# The car is a point mass. The report has no limit on the steering rate.
vehicle:
  wheelbase: 2
  max_speed: 10
  max_reverse_speed: 10
  max_acceleration: 2
  max_steering_angle: 1
  max_steering_rate: 15
  body: [{circle: {center: [0, 0], radius: 0}}]
start: [0, 0, 0]
goal: [9, -4, 1.5708]
obstacles:
  - polygon: [[0, -5.5], [8, -5.5], [8, -2.5], [0, -2.5]]
  - polygon: [[10, -5.5], [18, -5.5], [18, -2.5], [10, -2.5]]
planner: {formulation: distance, integrator: euler, step: 0.2, horizon: 10, cost: tracking, time_limit: 60}
