// Runs cases on the GPU for modelled.py, which reads the simulator's report from the same stream.
//
//   prox_on_device BYTES CASE...   runs and checks each case, on BYTES of input
//
// A line {"begin": ...} stands before the launches of a call, and {"end": ...} after them. A case
// with a given number of problems is followed by a copy kernel. A line {"verdict": ...} closes it.
#include <algorithm>
#include <iomanip>
#include <iostream>

#include "workload/workload.hpp"

namespace batchprox::bench {
namespace {

using namespace workload;

template <class T>
void run_case(const Case& spec, Index bytes) {
  Workload<T> work(Cuda{}, spec, bytes);
  const auto report = [&](std::string_view name, const std::function<void()>& call) {
    // This is a copy from the host, after which the simulator's caches are cold.
    work.wipe();
    std::cout << R"({"begin":)" << std::quoted(name) << "}\n";
    call();
    synchronize();
    std::cout << R"({"end":)" << std::quoted(name) << R"(,"traffic":)" << work.traffic()
              << R"(,"values":)" << work.x.size() << "}\n";
  };
  report("call", [&] { work.run(); });
  work.check(std::ssize(work.x));
  if (spec.problems > 0) report("copy", [&] { work.copy_by_kernel(); });
}

std::string verdict_on(const std::string& text, Index bytes) try {
  const Case spec = parse_case(text);
  visit_type(spec.type, [&]<class T>(T) { run_case<T>(spec, bytes); });
  return "right";
} catch (const std::exception& error) {
  return error.what();
}

}  // namespace
}  // namespace batchprox::bench

int main(int argc, char** argv) try {
  using namespace batchprox::bench;
  const std::vector<std::string> words(argv + 1, argv + argc);
  std::cout << std::unitbuf;
  for (std::size_t i = 1; i < words.size(); ++i) {
    const std::string verdict = verdict_on(words[i], std::stoll(words[0]));
    std::cout << R"({"verdict":)" << std::quoted(verdict) << "}\n";
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
