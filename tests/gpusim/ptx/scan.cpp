// Splits a PTX module into tokens, and finds its functions and variables.
#include <algorithm>

#include "ptx/cursor.hpp"

namespace sim {
namespace {

void tokenize(Module& m) {
  const sv s = m.ptx;
  auto word = [](char c) {
    return std::isalnum(u8(c)) || c == '_' || c == '$' || c == '%' || c == '.';
  };
  for (size_t i = 0, j; i < s.size(); i = j) {
    j = i + 1;
    if (std::isspace(u8(s[i]))) continue;
    if (s.substr(i, 2) == "//") {
      j = s.find('\n', i);
      continue;
    }
    if (s.substr(i, 2) == "/*") {
      j = s.find("*/", i) + 2;
      continue;
    }
    if (s[i] == '"') {
      j = s.find('"', j) + 1;
    } else if (word(s[i])) {  // ".reg.b32" is two directives; "ld.L1::x.u32" is one opcode
      while (j < s.size() && (word(s[j]) || s.substr(j, 2) == "::") &&
             !(s[i] == '.' && s[j] == '.')) {
        j += s[j] == ':' ? 2 : 1;
      }
    }
    m.tokens.push_back(s.substr(i, j - i));
  }
}

u64 initial_value(Cursor& c, Type type) {
  const bool negative = c.accept("-");
  if (std::isdigit(c.peek()[0])) {
    const u64 v = literal(c.take(), negative, type);
    if (!c.accept("(")) return v;
    const u64 address = initial_value(c, type);  // 0xFF00(symbol) is one byte of an address
    c.expect(")");
    return (address & v) >> std::countr_zero(v);
  }
  const bool generic = c.accept("generic") && c.accept("(");
  const auto found = c.m.variables.find(c.take());
  if (generic) c.expect(")");
  return (found == c.m.variables.end() ? 0 : found->second) + (c.accept("+") ? c.number() : 0);
}

}  // namespace

Type type_of(sv m) {
  if (m == "pred") return {'p', 1};
  if (m == "bf16" || m == "bf16x2") return {'h', 16, m.size() > 4};
  if (m.size() < 2 || sv("busf").find(m[0]) == sv::npos) return {};
  const sv width = m.substr(1);
  if (width == "16x2") return {m[0], 16, true};
  for (sv w : {"8", "16", "32", "64", "128"})
    if (width == w) return {m[0], int(literal(w, false, {}))};
  return {};
}

u64 literal(sv t, bool negative, Type want) {
  const std::string s(t);
  const char form = s.size() > 2 && s[0] == '0' ? std::tolower(s[1]) : 0;
  if (form == 'f' || form == 'd') {
    const Type has{'f', form == 'f' ? 32 : 64};
    const u64 v = std::stoull(s.substr(2), nullptr, 16) ^ u64(negative) << (has.bits - 1);
    return want.kind == 'f' && want.bits != has.bits ? from_double(to_double(v, has), want) : v;
  }
  if (form != 'x' && s.find('.') != s.npos)
    return from_double(negative ? -std::stod(s) : std::stod(s), {'f', want.bits});
  const u64 v = form == 'b' ? std::stoull(s.substr(2), nullptr, 2) : std::stoull(s, nullptr, 0);
  return negative ? -v : v;
}

u64 define_variable(Cursor& c, const Declaration& d) {
  std::vector<u8> data;
  if (c.accept("=")) {
    while (c.peek() != ";") {
      if (c.accept("{") || c.accept("}") || c.accept(",")) continue;
      const u64 v = initial_value(c, d.type);
      for (int b = 0; b < d.type.bits; b += 8) data.push_back(v >> b);
    }
  }
  data.resize(std::max<u64>({data.size(), d.size, 1}));
  Allocation& a = allocate(data.size(), Place::device, -1);
  std::memcpy(a.data, data.data(), data.size());
  return a.address;
}

void scan(Module& m) {
  tokenize(m);
  for (Cursor c{m, 0}; !c.peek().empty();) {
    const sv t = c.peek();
    if (t == ".file") {
      m.files[int(literal(c.peek(1), false, {}))] = c.peek(2);
      c.skip_line();
    } else if (t == ".section") {
      c.skip_braces();
    } else if (t == ".entry" || t == ".func") {
      const size_t begin = ++c.at;
      c.parameters();
      const sv name = c.take();
      while (c.peek() != "{" && c.peek() != ";")
        c.accept(".pragma") ? c.skip_past(";") : void(c.take());
      if (c.peek() == "{") {
        c.skip_braces();
        m.functions[name] = {begin, c.at};
      }
    } else if (t == ".shared") {
      const size_t begin = c.at;
      m.shared[c.declaration().name] = begin;
    } else if (t == ".global" || t == ".const") {
      const auto d = c.declaration();
      m.variables[d.name] = define_variable(c, d);
    } else {
      c.take();
    }
  }
}

}  // namespace sim
