// The checks of a denoising call's arguments. Each throws InvalidArgument.
#pragma once

#include "batchprox/denoise.hpp"

namespace batchprox::denoising {

// The sizes, and the values that are in host memory on every back end.
template <class T>
void check_model(const DenoiseModel<T>& model, const SignalShape& shape);

// Fills in the defaults.
template <class T>
DenoiseSettings checked_settings(const DenoiseModel<T>& model, const DenoiseOptions<T>& options);

template <class T>
void check_data(const Backend& backend, const DenoiseModel<T>& model, const SignalShape& shape,
                View<const T> b, View<T> x, const DenoiseOptions<T>& options);

}  // namespace batchprox::denoising
