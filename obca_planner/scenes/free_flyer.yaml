# The CIAO paper's benchmark: a free flyer crosses a 10 m cube with 25 obstacles, in 250 steps of 0.4 s.
vehicle: {model: free_flyer}
planner: {method: ciao, step: 0.4, horizon: 100}
bounds: [0, 0, 0, 10, 10, 10]
start: [0.6, 8.6, 2.15]
goal: {x: 9.4, y: 3.49, z: 4.39, roll: 0.66, pitch: -0.09, yaw: 0.31}
obstacles:
  - box: {center: [2.35, 7.03, 5.31], size: [1.33, 1.79, 1.3]}
  - sphere: {center: [4.74, 2.07, 4.22], radius: 0.6}
  - box: {center: [3.77, 4.88, 8.85], size: [1.96, 1.72, 1.54]}
  - sphere: {center: [3.75, 2.29, 8.76], radius: 0.76}
  - box: {center: [6.55, 5.9, 8.34], size: [1.04, 1.53, 1.46]}
  - sphere: {center: [2.55, 6.13, 7.82], radius: 0.795}
  - box: {center: [5.05, 5.09, 7.02], size: [1.15, 1.82, 1.68]}
  - sphere: {center: [6.61, 2.53, 7.42], radius: 0.595}
  - box: {center: [7.02, 8.01, 4.78], size: [1.27, 1.01, 1.65]}
  - sphere: {center: [6.23, 7.68, 3.26], radius: 0.61}
  - box: {center: [7.6, 2.2, 4.86], size: [1.89, 1.42, 1.59]}
  - sphere: {center: [2.34, 6.39, 8.35], radius: 0.915}
  - box: {center: [3.58, 7.15, 2.69], size: [1.83, 1.06, 1.83]}
  - sphere: {center: [3.12, 4.0, 3.53], radius: 0.845}
  - box: {center: [2.23, 3.1, 4.37], size: [1.11, 1.63, 1.38]}
  - sphere: {center: [6.26, 6.23, 4.45], radius: 0.935}
  - box: {center: [4.11, 5.35, 2.57], size: [2.0, 1.24, 1.26]}
  - sphere: {center: [2.61, 3.06, 7.11], radius: 0.85}
  - box: {center: [4.56, 6.32, 4.65], size: [1.59, 1.84, 1.73]}
  - sphere: {center: [4.24, 4.59, 3.94], radius: 0.555}
  - box: {center: [3.96, 3.5, 5.61], size: [1.97, 1.77, 1.79]}
  - sphere: {center: [6.45, 5.78, 8.34], radius: 0.845}
  - box: {center: [4.94, 2.7, 2.06], size: [1.51, 1.79, 1.3]}
  - sphere: {center: [6.51, 5.21, 2.19], radius: 0.98}
  - box: {center: [6.94, 2.0, 6.87], size: [1.19, 1.39, 1.23]}
