// Sends each word as a frame of 8N1 bytes. Only a frame's first byte has its top bit set, so a reader can join at any time:
//   1, lost, count (6 bits)     then the word in bytes of 7 bits, lowest first
module frame_sender #(parameter WIDTH = 24, CLOCKS_PER_BIT = 104) (
  input wire clk,
  input wire rst,
  input wire [WIDTH-1:0] data,
  input wire valid,
  output wire ready,
  input wire lost,
  output wire tx
);
  localparam BYTES = (WIDTH + 6) / 7;

  reg [WIDTH-1:0] rest = 0;
  reg [9:0] line_n = 0;  // inverted, so that the line is idle from power-up
  reg [5:0] count = 0;
  reg [3:0] bits_left = 0, bytes_left = 0;
  reg [15:0] clocks_left = 0;

  assign ready = bits_left == 0 && bytes_left == 0;
  assign tx = !line_n[0];

  always @(posedge clk) begin
    clocks_left <= clocks_left == 0 || bits_left == 0 ? CLOCKS_PER_BIT - 1 : clocks_left - 16'd1;
    if (bits_left != 0) begin
      if (clocks_left == 0) {line_n, bits_left} <= {line_n >> 1, bits_left - 4'd1};
    end else if (bytes_left != 0) begin
      line_n <= ~{2'b10, rest[6:0], 1'b0};
      {rest, bits_left, bytes_left} <= {rest >> 7, 4'd10, bytes_left - 4'd1};
    end else if (valid) begin
      line_n <= ~{2'b11, lost, count, 1'b0};
      {rest, bits_left, bytes_left, count} <= {data, 4'd10, BYTES[3:0], count + 6'd1};
    end
    if (rst) {line_n, bits_left, bytes_left, count} <= 0;
  end
endmodule
