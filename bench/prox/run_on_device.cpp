// Runs one checked float32 prox on the GPU, for counts.py, and prints its input plus output in
// bytes.
//
//   prox_on_device BLOCKS|ragged DIM none|shared|own normal|uniform|equal STEP BYTES
#include <algorithm>
#include <iostream>

#include "workload/workload.hpp"

int main(int argc, char** argv) try {
  using namespace batchprox;
  const std::vector<std::string> words(argv + 1, argv + argc);
  const auto choice = [&](int word, const std::vector<std::string>& choices) {
    return std::ranges::find(choices, words.at(word)) - choices.begin();
  };
  const bool ragged = words.at(0) == "ragged";
  const workload::Case spec{
      {ragged ? 10000 : std::stol(words.at(0)), std::stol(words.at(1)), ragged},
      static_cast<workload::Input>(choice(3, {"normal", "uniform"})),
      static_cast<workload::Weights>(choice(2, {"none", "shared"})),
      std::stod(words.at(4))};
  workload::Workload<float> work(Cuda{}, spec, std::stol(words.at(5)));
  work.prox(Method::automatic);
  work.check();
  std::cout << work.traffic() << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
