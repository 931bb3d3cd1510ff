// The whole host API. It compiles without the CUDA toolkit.
#pragma once

#include "batchprox/backend.hpp"
#include "batchprox/denoise.hpp"
#include "batchprox/device.hpp"
#include "batchprox/disperse.hpp"
#include "batchprox/prox.hpp"
#include "batchprox/types.hpp"
#include "batchprox/view.hpp"
