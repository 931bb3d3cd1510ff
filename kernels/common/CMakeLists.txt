batchprox_layer(common)
