// Streams a fading channel to a spectral-nfp server, slot after slot, within one session.
//
// Usage: snfp_slots [HOST:PORT]      A key, if the server needs one, comes from SNFP_API_KEY.

#include <grpcpp/grpcpp.h>

#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "beamforming.grpc.pb.h"

namespace {

using Complex = std::complex<double>;
constexpr int kCells = 3, kUsers = 4, kRx = 2, kTx = 32, kSlots = 10;
constexpr double kPower = 10, kNoise = 0.1;

// Stands in for a simulator. `csi` is (cell, user, bs, rx, tx), with tx varying fastest.
void Fade(std::vector<Complex>& csi, double memory, std::mt19937& random) {
  std::normal_distribution<double> normal(0, std::sqrt((1 - memory * memory) / 2));
  for (size_t i = 0; i < csi.size(); ++i) {
    const size_t link = i / (kRx * kTx), bs = link % kCells, cell = link / (kCells * kUsers);
    csi[i] = memory * csi[i] + (bs == cell ? 1.0 : 0.3) * Complex{normal(random), normal(random)};
  }
}

// (cell, user, tx, streams), with streams varying fastest.
std::vector<Complex> Beamformers(const snfp::v1::Array& array) {
  auto copy = [&](auto entry) {
    std::vector<decltype(entry)> values(array.data().size() / sizeof entry);
    std::memcpy(values.data(), array.data().data(), values.size() * sizeof entry);
    return std::vector<Complex>(values.begin(), values.end());
  };
  return array.dtype() == "complex64" ? copy(std::complex<float>()) : copy(Complex());
}

void Authorize(grpc::ClientContext& context) {
  if (const char* key = std::getenv("SNFP_API_KEY")) {
    context.AddMetadata("authorization", std::string("Bearer ") + key);
  }
}

}  // namespace

int main(int argc, char** argv) {
  const std::string address = argc > 1 ? argv[1] : "127.0.0.1:50051";
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);  // large replies pass the default of 4 MiB
  const auto service = snfp::v1::Beamforming::NewStub(
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));

  snfp::v1::SolveRequest request;
  request.mutable_csi()->set_dtype("complex128");
  for (int size : {kCells, kUsers, kCells, kRx, kTx}) request.mutable_csi()->add_shape(size);
  request.mutable_power()->add_values(kPower);
  request.mutable_noise()->add_values(kNoise);
  request.set_session("cpp-" + std::to_string(std::random_device()()));

  grpc::ClientContext context;
  Authorize(context);
  const auto stream = service->SolveStream(&context);
  std::vector<Complex> csi(kCells * kUsers * kCells * kRx * kTx);
  std::mt19937 random(1);
  int solved = 0;
  for (int slot = 0; slot < kSlots; ++slot) {
    Fade(csi, slot == 0 ? 0.0 : 0.999, random);
    request.mutable_csi()->set_data(csi.data(), csi.size() * sizeof(Complex));
    snfp::v1::SolveReply reply;
    if (!stream->Write(request) || !stream->Read(&reply)) break;  // Finish() says why
    if (reply.has_error()) {  // only this slot is lost: the stream goes on
      std::fprintf(stderr, "slot %d refused: %s\n", slot, reply.error().detail().c_str());
      continue;
    }
    double power = 0;
    for (const Complex& entry : Beamformers(reply.beamformers())) power += std::norm(entry);
    std::printf("slot %d: %.3f bit/s/Hz, total power %.3f, %s start, %d iterations, %.1f ms\n",
                slot, reply.wsr(0), power, reply.warm_start(0) ? "warm" : "cold",
                reply.iterations(0), reply.timing().solve_ms());
    ++solved;
  }
  stream->WritesDone();
  if (const grpc::Status status = stream->Finish(); !status.ok()) {
    std::fprintf(stderr, "%s: %s\n", address.c_str(), status.error_message().c_str());
    return EXIT_FAILURE;
  }

  // A session that is not dropped expires by itself, so a failure here needs no handling.
  grpc::ClientContext drop_context;
  Authorize(drop_context);
  snfp::v1::DropSessionRequest drop;
  snfp::v1::DropSessionReply dropped;
  drop.set_session(request.session());
  service->DropSession(&drop_context, drop, &dropped);
  return solved == kSlots ? EXIT_SUCCESS : EXIT_FAILURE;
}
