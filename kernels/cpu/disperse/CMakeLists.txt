batchprox_objects(batchprox_cpu_disperse cpu search.cpp)
