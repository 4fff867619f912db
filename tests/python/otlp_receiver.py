"""Takes OTLP traces on loopback, over gRPC and HTTP, and prints each span as a line of JSON."""

import argparse
import json
import ssl
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import grpc
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import (
    ExportTraceServiceRequest,
    ExportTraceServiceResponse,
)
from opentelemetry.proto.collector.trace.v1.trace_service_pb2_grpc import (
    add_TraceServiceServicer_to_server,
)
from opentelemetry.proto.common.v1.common_pb2 import KeyValue

PRINTING = threading.Lock()


def plain(attributes: Iterable[KeyValue]) -> dict[str, object]:
    return {pair.key: value for pair in attributes for _, value in pair.value.ListFields()}


def show(request: ExportTraceServiceRequest, protocol: str, authorization: object) -> None:
    for source in request.resource_spans:
        for span in (span for scope in source.scope_spans for span in scope.spans):
            line = {
                "protocol": protocol,
                "authorization": authorization,
                "resource": plain(source.resource.attributes),
                "name": span.name,
                "trace": span.trace_id.hex(),
                "id": span.span_id.hex(),
                "parent": span.parent_span_id.hex(),
                "attributes": plain(span.attributes),
            }
            with PRINTING:
                print(json.dumps(line), flush=True)


class OverGrpc:
    def Export(self, request: ExportTraceServiceRequest, context: grpc.ServicerContext) -> ExportTraceServiceResponse:
        headers = {key: value for key, value in context.invocation_metadata()}
        show(request, "grpc", headers.get("authorization"))
        return ExportTraceServiceResponse()


class OverHttp(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if (self.path, self.headers["Content-Type"]) != ("/v1/traces", "application/x-protobuf"):
            self.send_error(400)
            return
        show(ExportTraceServiceRequest.FromString(body), "http/protobuf", self.headers["Authorization"])
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grpc_port", type=int)
    parser.add_argument("http_port", type=int)
    parser.add_argument("--tls", type=Path, help="a folder with tls.crt and tls.key")
    given = parser.parse_args()
    server = grpc.server(ThreadPoolExecutor(max_workers=2))
    add_TraceServiceServicer_to_server(OverGrpc(), server)  # type: ignore[no-untyped-call]
    web = ThreadingHTTPServer(("127.0.0.1", given.http_port), OverHttp)
    if given.tls:
        certificate, key = given.tls / "tls.crt", given.tls / "tls.key"
        credentials = grpc.ssl_server_credentials([(key.read_bytes(), certificate.read_bytes())])
        server.add_secure_port(f"127.0.0.1:{given.grpc_port}", credentials)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)
        web.socket = context.wrap_socket(web.socket, server_side=True)
    else:
        server.add_insecure_port(f"127.0.0.1:{given.grpc_port}")
    server.start()
    print("listening", file=sys.stderr, flush=True)
    web.serve_forever()


if __name__ == "__main__":
    main()
