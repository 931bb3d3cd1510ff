batchprox_objects(batchprox_cuda_disperse cuda search.cu)
