# A quadrotor flies under one wall and through a window in another, among ellipsoids.
vehicle: {model: quadrotor}
bounds: [0, 0, 0, 12, 8, 5]
start: [1, 1, 3]
goal: [11, 2, 1.5]
obstacles:
  # The first wall leaves 0.8 m above the floor.
  - box: {center: [2.75, 4, 2.9], size: [0.5, 8, 4.2]}
  # The second has a window of 1 m by 1 m.
  - box: {center: [8.25, 2.5, 2.5], size: [0.5, 5, 5]}
  - box: {center: [8.25, 7, 2.5], size: [0.5, 2, 5]}
  - box: {center: [8.25, 5.5, 1.25], size: [0.5, 1, 2.5]}
  - box: {center: [8.25, 5.5, 4.25], size: [0.5, 1, 1.5]}
  - ellipsoid: {center: [5.3, 3.5, 1.5], radii: [0.7, 1.3, 0.9], rotation: [0.4, 0, 0.5]}
  - ellipsoid: {center: [6.3, 6, 3.3], radii: [0.9, 0.5, 0.6], rotation: [0, 0.5, 0]}
  - ellipsoid: {center: [10.1, 3.9, 2.1], radii: [0.5, 0.6, 1.4], rotation: [0, 0.3, 0]}
