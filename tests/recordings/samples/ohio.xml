<?xml version="1.0" encoding="UTF-8"?>
<patient id="1" weight="99" insulin_type="Novolog">
  <glucose_level>
    <event ts="04-03-2025 07:00:00" value="112"/>
    <event ts="04-03-2025 07:05:00" value="98"/>
  </glucose_level>
  <finger_stick><event ts="04-03-2025 13:15:00" value="203"/></finger_stick>
  <basal>
    <event ts="04-03-2025 00:00:00" value="0.8"/>
    <event ts="04-03-2025 09:00:00" value="1.2"/>
  </basal>
  <temp_basal><event ts_begin="04-03-2025 08:30:00" ts_end="04-03-2025 09:30:00" value="0.0"/></temp_basal>
  <bolus>
    <event ts_begin="04-03-2025 07:07:00" ts_end="04-03-2025 07:07:00" type="normal" dose="2.75" bwz_carb_input="32"/>
    <event ts_begin="04-03-2025 12:00:00" ts_end="04-03-2025 12:30:00" type="square" dose="1.5" bwz_carb_input="0"/>
  </bolus>
  <meal><event ts="04-03-2025 07:06:00" type="Breakfast" carbs="32"/></meal>
  <sleep><event ts_begin="04-03-2025 06:00:00" ts_end="03-03-2025 22:00:00" quality="3"/></sleep>
  <work/>
  <exercise><event ts="04-03-2025 11:00:00" intensity="6" type=" " duration="45"/></exercise>
  <basis_heart_rate><event ts="04-03-2025 11:05:00" value="131"/></basis_heart_rate>
  <basis_steps><event ts="04-03-2025 11:05:00" value="540"/></basis_steps>
</patient>
