// The digital half of the paper's prototype on an iCEBreaker: control clock, control latches, estimator and UART.
// settings.v, which build.py writes, defines CLOCKS_PER_TICK, CLOCKS_PER_BIT and SAMPLE_WIDTH.
module board (
  input wire clk,  // 12 MHz
  input wire button_n,  // reset
  input wire [4:0] comparators,  // bit j: state j + 1 is above zero
  output reg [4:0] controls = 0,  // bit j: drive s = +1 into stage j + 1
  output reg control_clock = 0,  // the controls change as it rises
  output wire uart_tx,
  output wire led_red_n,  // a sample was lost
  output wire led_green_n  // flickers with the estimate's sign
);
  // The block RAM of an iCE40 is not ready for some microseconds after configuration.
  reg [8:0] power_up = 0;
  reg [1:0] pressed = 0;
  reg rst = 1;
  always @(posedge clk) begin
    power_up <= power_up + {8'd0, !power_up[8]};
    pressed <= {pressed[0], !button_n};
    rst <= pressed[1] || !power_up[8];
  end

  // The control loop has no reset: the integrators would run into their rails. A comparator can change at any time,
  // so it passes two registers; the estimator needs only the controls that were really applied, not prompt ones.
  reg [15:0] phase = 0;
  reg tick = 0, sample_valid = 0, lost = 0;
  reg [4:0] unsettled = 0, settled = 0;
  wire sample_ready;
  always @(posedge clk) begin
    {settled, unsettled} <= {unsettled, comparators};
    tick <= phase == `CLOCKS_PER_TICK - 2;
    phase <= tick ? 16'd0 : phase + 16'd1;
    if (tick) controls <= settled;
    if (tick || phase == `CLOCKS_PER_TICK / 2 - 1) control_clock <= tick;
    sample_valid <= !rst && (tick || (sample_valid && !sample_ready));
    lost <= !rst && (lost || (tick && sample_valid && !sample_ready));
  end

  wire [`SAMPLE_WIDTH-1:0] estimate;
  wire estimate_valid, estimate_ready;
  estimator filter (
    .clk(clk), .rst(rst),
    .s_axis_tdata({3'd0, controls}), .s_axis_tvalid(sample_valid), .s_axis_tready(sample_ready),
    .m_axis_tdata(estimate), .m_axis_tvalid(estimate_valid), .m_axis_tready(estimate_ready)
  );

  frame_sender #(.WIDTH(`SAMPLE_WIDTH), .CLOCKS_PER_BIT(`CLOCKS_PER_BIT)) sender (
    .clk(clk), .rst(rst), .data(estimate), .valid(estimate_valid), .ready(estimate_ready), .lost(lost), .tx(uart_tx)
  );

  reg negative = 0;
  always @(posedge clk) if (estimate_valid) negative <= estimate[`SAMPLE_WIDTH-1];
  assign led_green_n = negative;
  assign led_red_n = !lost;
endmodule
